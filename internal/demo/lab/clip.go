package lab

import (
	"bytes"
	_ "embed"
)

//go:generate sh clip/make.sh
var (
	//go:embed clip/video.mp4
	clipVideo []byte
	//go:embed clip/audio.m4a
	clipAudio []byte
)

// Clip returns the built-in four-minute test pattern.
func Clip(id string) Video {
	return Video{ID: id, Title: "Test pattern", Tracks: []Track{
		{Itag: 160, MIME: `video/mp4; codecs="avc1.64000c"`, Height: 144, Content: bytes.NewReader(clipVideo)},
		{Itag: 139, MIME: `audio/mp4; codecs="mp4a.40.2"`, Content: bytes.NewReader(clipAudio), DRC: true},
	}}
}
