package sabr

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
)

// FormatID names one encode of a video. Equal ids mean equal bytes, whoever asks and however.
type FormatID struct {
	Itag uint64 `json:"itag"`
	// LMT is the encode's time. It changes when YouTube encodes the video again.
	LMT uint64 `json:"lmt"`
	// XTags tells audio tracks apart, as "key=value:key=value" in key order.
	XTags string `json:"xtags,omitempty"`
}

func (id FormatID) String() string { return fmt.Sprintf("%d %d %s", id.Itag, id.LMT, id.XTags) }

func formatIn(m Message) FormatID {
	return FormatID{Itag: uint64(m.Int(1)), LMT: uint64(m.Int(2)), XTags: XTagsFromWire(m.Text(3))}
}

// Track is audio or video.
type Track int

// The tracks.
const (
	Video Track = iota
	Audio
	tracks = iota
)

// Format is what the player answer says of one format.
type Format struct {
	FormatID
	Track  Track `json:"track"`
	Length int64 `json:"length"`
}

// XTagsFromURL normalises the spelling that URLs use.
func XTagsFromURL(text string) string {
	return strings.Join(slices.Sorted(strings.SplitSeq(text, ":")), ":")
}

// XTagsFromWire normalises the spelling that JSON and SABR use: a base64url
// protobuf of key and value pairs. One that cannot be read stands for itself.
func XTagsFromWire(text string) string {
	unpadded := strings.TrimRight(text, "=")
	if strings.Contains(unpadded, "=") {
		return XTagsFromURL(text)
	}
	data, decodeErr := base64.RawURLEncoding.DecodeString(unpadded)
	message, parseErr := Parse(data)
	pairs, err := message.Children(1)
	if decodeErr != nil || parseErr != nil || err != nil || len(pairs) != len(message) {
		return text
	}
	var tags []string
	for _, pair := range pairs {
		if len(pair) != 2 || !pair.Has(1) || !pair.Has(2) {
			return text
		}
		tags = append(tags, pair.Text(1)+"="+pair.Text(2))
	}
	return XTagsFromURL(strings.Join(tags, ":"))
}
