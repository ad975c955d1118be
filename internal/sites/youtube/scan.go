package youtube

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"iter"

	"golang.org/x/net/html"
)

// maxPlayers bounds the answers taken from one script or frame. A Shorts feed brings a few.
const maxPlayers = 32

// PlayersInPage yields the player answers in a page, each as soon as its script has ended.
func PlayersInPage(page io.Reader) iter.Seq[Player] {
	return func(yield func(Player) bool) {
		tokens, inScript := html.NewTokenizer(page), false
		for kind := tokens.Next(); kind != html.ErrorToken; kind = tokens.Next() {
			if inScript && !yieldPlayersAfter(tokens.Raw(), "ytInitialPlayerResponse", "=", yield) {
				return
			}
			name, _ := tokens.TagName()
			inScript = kind == html.StartTagToken && string(name) == "script"
		}
	}
}

// PlayersInJSON yields the player answers in an API answer: the body itself, or "playerResponse" members at
// any depth, as get_watch and Shorts have them. The site reads an array frame by frame, and so does this.
func PlayersInJSON(body io.Reader) iter.Seq[Player] {
	return func(yield func(Player) bool) {
		const peekBytes = 16
		buffered := bufio.NewReader(body)
		start, _ := buffered.Peek(peekBytes) // the decoder meets any error again
		isArray := bytes.HasPrefix(bytes.TrimSpace(start), []byte("["))
		frames := json.NewDecoder(buffered)
		if isArray {
			frames.Token()
		}
		for frames.More() {
			var frame json.RawMessage
			if frames.Decode(&frame) != nil {
				return
			}
			if player, ok := decodePlayer(frame); ok {
				if !yield(player) {
					return
				}
			} else if !yieldPlayersAfter(frame, `"playerResponse"`, ":", yield) {
				return
			}
		}
	}
}

// yieldPlayersAfter decodes each object that follows name and then sign. A title or
// comment cannot pose as one, because the quotes inside it are escaped.
func yieldPlayersAfter(text []byte, name, sign string, yield func(Player) bool) (more bool) {
	for range maxPlayers {
		var found bool
		_, text, found = bytes.Cut(text, []byte(name))
		if !found {
			break
		}
		value, assigned := bytes.CutPrefix(bytes.TrimSpace(text), []byte(sign))
		if !assigned {
			continue
		}
		if player, ok := decodePlayer(value); ok && !yield(player) {
			return false
		}
	}
	return true
}
