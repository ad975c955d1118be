package platforms

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

const (
	lectureSize = 4 << 20
	segments    = 32
	packetSize  = 188
)

// lecture is the bytes that a player ends up with, and the pieces in which it asks for them.
type lecture struct {
	data    []byte
	pieces  []piece
	hasInit bool // the first piece is an fMP4 header
	ranged  bool // the pieces are ranges of one file
}

type piece struct{ start, end int }

func (l lecture) piece(i int) []byte { return l.data[l.pieces[i].start:l.pieces[i].end] }

func (s *Site) noise(size int) []byte {
	return labtest.Slice(lab.Noise(uint64(crc32.ChecksumIEEE([]byte(s.Name))), int64(size)), 0, int64(size))
}

// hasFile makes the lecture one MP4 that a browser plays: real video, and then a box of noise that players skip.
func (s *Site) hasFile() {
	clip := lab.Clip("").Tracks[0].Content
	rest := lectureSize - int(clip.Size())
	box := append(binary.BigEndian.AppendUint32(nil, uint32(rest)), "free"...)
	data := slices.Concat(labtest.Slice(clip, 0, clip.Size()), box, s.noise(rest-len(box)))
	s.lecture = lecture{data: data, pieces: []piece{{0, lectureSize}}}
}

// hasTransportStream makes the lecture n segments of MPEG-TS packets that hold noise.
func (s *Site) hasTransportStream(n int) {
	size := lectureSize / n / packetSize * packetSize
	s.lecture = lecture{data: s.noise(n * size)}
	for at := 0; at < n*size; at += packetSize {
		s.lecture.data[at] = 0x47
	}
	for i := range n {
		s.lecture.pieces = append(s.lecture.pieces, piece{i * size, (i + 1) * size})
	}
}

// hasFragments makes the lecture a fragmented MP4 of noise, as one file or as a file for each piece.
func (s *Site) hasFragments(oneFile bool) {
	const size = lectureSize / segments
	content := labtest.Fragments(720, segments, size).Content
	header := int(content.Size()) - lectureSize
	s.lecture = lecture{data: labtest.Slice(content, 0, content.Size()), pieces: []piece{{0, header}}, hasInit: true, ranged: oneFile}
	for i := range segments {
		s.lecture.pieces = append(s.lecture.pieces, piece{header + i*size, header + (i+1)*size})
	}
}

func masterPlaylist(variant string) string {
	return "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=220000,RESOLUTION=1280x720\n" + variant + "\n"
}

// mediaPlaylist lists the pieces. Those under base are written as relative URLs.
func (s *Site) mediaPlaylist(viewer int, base string) string {
	var text strings.Builder
	text.WriteString("#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:5\n#EXT-X-MEDIA-SEQUENCE:0\n#EXT-X-PLAYLIST-TYPE:VOD\n")
	for i, p := range s.lecture.pieces {
		address := strings.TrimPrefix(s.address(viewer, i), base)
		span := fmt.Sprintf("%d@%d", p.end-p.start, p.start)
		switch isInit := i == 0 && s.lecture.hasInit; {
		case isInit && s.lecture.ranged:
			fmt.Fprintf(&text, "#EXT-X-MAP:URI=%q,BYTERANGE=%q\n", address, span)
		case isInit:
			fmt.Fprintf(&text, "#EXT-X-MAP:URI=%q\n", address)
		case s.lecture.ranged:
			fmt.Fprintf(&text, "#EXTINF:5.000,\n#EXT-X-BYTERANGE:%s\n%s\n", span, address)
		default:
			fmt.Fprintf(&text, "#EXTINF:5.000,\n%s\n", address)
		}
	}
	return text.String() + "#EXT-X-ENDLIST\n"
}
