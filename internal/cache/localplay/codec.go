package localplay

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
)

type codec struct {
	container string
	sound     bool
	// mark shows it in the head of an MP4 or a WebM, and streamType in the program map of an MPEG-TS.
	mark       string
	streamType int
	name       string
}

// A browser wants a codec's family to be right, and reads the profile from the track itself.
var codecs = []codec{
	{container: "mp4", mark: "avcC", name: "avc1.640028"},
	{container: "mp4", mark: "av1C", name: "av01.0.08M.08"},
	{container: "mp4", mark: "vpcC", name: "vp09.00.40.08"},
	{container: "mp4", mark: "hvcC", name: "hvc1.1.6.L120.90"},
	{container: "mp4", sound: true, mark: "mp4a", name: "mp4a.40.2"},
	{container: "mp4", sound: true, mark: "dOps", name: "opus"},
	{container: "mp4", sound: true, mark: "dec3", name: "ec-3"},
	{container: "mp4", sound: true, mark: "dac3", name: "ac-3"},
	{container: "webm", mark: "V_VP9", name: "vp9"},
	{container: "webm", mark: "V_VP8", name: "vp8"},
	{container: "webm", mark: "V_AV1", name: "av01.0.08M.08"},
	{container: "webm", sound: true, mark: "A_OPUS", name: "opus"},
	{container: "webm", sound: true, mark: "A_VORBIS", name: "vorbis"},
	{container: "mp2t", streamType: 0x1b, name: "avc1.640028"},
	{container: "mp2t", sound: true, streamType: 0x0f, name: "mp4a.40.2"},
	{container: "mp2t", sound: true, streamType: 0x03, name: "mp4a.6B"},
}

// typeOf returns the media type that the start of a track shows, or "" unless it has a known picture, a known sound, or one of each.
func typeOf(head []byte) string {
	container, streams := "mp4", mediaindex.ReadProgram(head).Streams
	if len(streams) > 0 {
		container = "mp2t"
	} else if mediaindex.IsWebM(head) {
		container = "webm"
	}
	var picture, sound []string
	for _, c := range codecs {
		marked := c.mark != "" && bytes.Contains(head, []byte(c.mark))
		switch mapped := slices.ContainsFunc(streams, func(s mediaindex.Stream) bool { return s.Type == c.streamType }); {
		case c.container != container || !marked && !mapped:
		case c.sound:
			sound = append(sound, c.name)
		default:
			picture = append(picture, c.name)
		}
	}
	if len(picture) > 1 || len(sound) > 1 || len(picture)+len(sound) == 0 {
		return ""
	}
	kind := "video" // browsers know no audio/mp2t
	if picture == nil && container != "mp2t" {
		kind = "audio"
	}
	return fmt.Sprintf("%s/%s; codecs=%q", kind, container, strings.Join(slices.Concat(picture, sound), ","))
}

// bareSound returns the type of a segment that is frames of sound in no container, or "".
func bareSound(extension string) string {
	if extension != ".aac" && extension != ".mp3" {
		return ""
	}
	mediaType, _ := mediatype.ByName(extension)
	return mediaType
}

func isSound(mediaType string) bool {
	return !slices.ContainsFunc(codecs, func(c codec) bool { return !c.sound && strings.Contains(mediaType, c.name) })
}

func isMuxed(mediaType string) bool { return strings.Contains(mediaType, ",") }
