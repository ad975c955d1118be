package screening

import (
	"bytes"
	"fmt"
)

// A browser wants a codec's family to be right, and reads the profile from the track itself.
var codecs = []struct {
	webM, sound bool
	mark, name  string
}{
	{false, false, "avcC", "avc1.640028"},
	{false, false, "av1C", "av01.0.08M.08"},
	{false, false, "vpcC", "vp09.00.40.08"},
	{false, false, "hvcC", "hvc1.1.6.L120.90"},
	{false, true, "mp4a", "mp4a.40.2"},
	{false, true, "dOps", "opus"},
	{false, true, "dec3", "ec-3"},
	{false, true, "dac3", "ac-3"},
	{true, false, "V_VP9", "vp9"},
	{true, false, "V_VP8", "vp8"},
	{true, false, "V_AV1", "av01.0.08M.08"},
	{true, true, "A_OPUS", "opus"},
	{true, true, "A_VORBIS", "vorbis"},
}

// trackType returns the media type of a file's head, or "" unless it names exactly one known codec.
func trackType(head []byte, webM bool) (mediaType string, sound bool) {
	for _, codec := range codecs {
		if codec.webM != webM || !bytes.Contains(head, []byte(codec.mark)) {
			continue
		}
		if mediaType != "" {
			return "", false
		}
		kind, container := "video", "mp4"
		if sound = codec.sound; sound {
			kind = "audio"
		}
		if webM {
			container = "webm"
		}
		mediaType = fmt.Sprintf("%s/%s; codecs=%q", kind, container, codec.name)
	}
	return mediaType, sound
}
