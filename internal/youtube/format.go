package youtube

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"mime"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/potluck-cache/potluck/cachestore"
)

// FormatID names one encode of a video. Equal ids mean equal bytes, whoever asks and however.
type FormatID struct {
	Itag uint64
	// LMT is the encode's time. It changes when YouTube encodes the video again.
	LMT uint64
	// XTags tells audio tracks apart, as "key=value:key=value" in key order.
	XTags string
}

func (id FormatID) String() string { return fmt.Sprintf("%d %d %s", id.Itag, id.LMT, id.XTags) }

// Format is one entry of a player answer.
type Format struct {
	FormatID
	Length  int64 // 0 if the answer does not say
	MIME    string
	Quality string
	Init    cachestore.Span
	Index   cachestore.Span
}

// object returns the format as the store knows it, once its length is known.
func (f Format) object(length int64) cachestore.ObjectSpec {
	mediaType, _, _ := mime.ParseMediaType(f.MIME)
	kind, _, _ := strings.Cut(mediaType, "/")
	extensions := map[string]string{"video/mp4": ".mp4", "audio/mp4": ".m4a", "video/webm": ".webm", "audio/webm": ".webm", "video/3gpp": ".3gp"}
	return cachestore.ObjectSpec{
		Name: f.FormatID.String(), Length: length,
		Label: fmt.Sprintf("%s %d", cmp.Or(f.Quality, kind), f.Itag), Extension: extensions[mediaType],
	}
}

// xtagsFromURL normalises the spelling that URLs use.
func xtagsFromURL(text string) string {
	if text == "" {
		return ""
	}
	return strings.Join(slices.Sorted(strings.SplitSeq(text, ":")), ":")
}

// xtagsFromWire normalises the spelling that JSON and SABR use: a base64url
// protobuf of key and value pairs. One that cannot be read stands for itself.
func xtagsFromWire(text string) string {
	if strings.Contains(strings.TrimRight(text, "="), "=") {
		return xtagsFromURL(text)
	}
	message, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(text, "="))
	if err != nil {
		return text
	}
	var tags []string
	for len(message) > 0 {
		pair, rest, okPair := bytesField(message, 1)
		key, pair, okKey := bytesField(pair, 1)
		value, pair, okValue := bytesField(pair, 2)
		if !okPair || !okKey || !okValue || len(pair) > 0 {
			return text
		}
		tags, message = append(tags, string(key)+"="+string(value)), rest
	}
	return xtagsFromURL(strings.Join(tags, ":"))
}

func bytesField(message []byte, want protowire.Number) (value, rest []byte, ok bool) {
	number, kind, tagSize := protowire.ConsumeTag(message)
	if tagSize < 0 || number != want || kind != protowire.BytesType {
		return nil, nil, false
	}
	value, size := protowire.ConsumeBytes(message[tagSize:])
	if size < 0 {
		return nil, nil, false
	}
	return value, message[tagSize+size:], true
}
