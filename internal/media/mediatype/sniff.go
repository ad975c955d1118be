package mediatype

import (
	"bytes"
	"slices"
)

// SniffSize is how many of a file's first bytes Sniff wants: three MPEG-TS packets.
const SniffSize = 3 * tsPacket

const tsPacket = 188

// imageBrands are pictures in an MP4 box.
var imageBrands = []string{"avif", "avis", "heic", "heix", "mif1", "msf1", "crx "}

// Sniff returns the extension of the audio or video that starts with head, or "".
func Sniff(head []byte) string {
	if len(head) < SniffSize {
		return ""
	}
	box, brand := string(head[4:8]), string(head[8:12])
	switch {
	case box == "ftyp" && head[0] == 0 && !slices.Contains(imageBrands, brand):
		return ".mp4"
	case (box == "styp" || box == "sidx" || box == "moof") && head[0] == 0:
		return ".m4s"
	case bytes.HasPrefix(head, []byte{0x1A, 0x45, 0xDF, 0xA3}) && bytes.Contains(head[:64], []byte("webm")):
		return ".webm"
	case bytes.HasPrefix(head, []byte{0x1A, 0x45, 0xDF, 0xA3}):
		return ".mkv"
	case head[0] == 0x47 && head[tsPacket] == 0x47 && head[2*tsPacket] == 0x47 && !bytes.HasPrefix(head, []byte("GIF8")):
		return ".ts"
	case bytes.HasPrefix(head, []byte("OggS\x00")):
		return ".ogg"
	case bytes.HasPrefix(head, []byte("fLaC")):
		return ".flac"
	case bytes.HasPrefix(head, []byte("ID3")) && head[3] <= 4:
		return ".mp3"
	case bytes.HasPrefix(head, []byte("RIFF")) && brand == "WAVE":
		return ".wav"
	}
	return ""
}
