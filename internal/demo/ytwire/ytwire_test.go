package ytwire_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/ytwire"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestOnePassMissesAFieldThatIsOutOfOrder(t *testing.T) {
	seen := ytwire.ParseInOnePass(ytwire.Message{ytwire.Int(2, 1), ytwire.Int(13, 1), ytwire.Int(6, 1), ytwire.Int(14, 1)}.Encode())
	if !seen.Has(2, 13, 14) || seen.Has(6) {
		t.Errorf("it saw %v", seen)
	}
}

func TestRealAnswerIsReadInOnePassAndWrittenAsItWas(t *testing.T) {
	body := Recorded(t, "youtube", "sabr-answer.ump")
	parts, err := ytwire.Split(body)
	Check(t, err)
	var again []byte
	for _, part := range parts {
		if part.Type == ytwire.MediaHeader || part.Type == ytwire.NextRequest {
			part.Payload = ytwire.ParseInOnePass(part.Payload).Encode()
		}
		again = append(again, part.Encode()...)
	}
	Equal(t, "the same bytes", bytes.Equal(again, body), true)
}

func TestRealIndexesCoverTheirFiles(t *testing.T) {
	for name, want := range map[string][2]int64{
		"head-opus.webm": {4008675, 25}, "head-vp9-1080p.webm": {3709325, 113}, "head-aac.m4a": {3160441, 20}, "head-h264-480p.mp4": {2944489, 53},
	} {
		head := Recorded(t, "youtube", name)
		index, err := ytwire.ReadIndex(head, want[0])
		Check(t, err)
		last := index.Segments[len(index.Segments)-1]
		Equal(t, name, fmt.Sprint(index.Segments[0].Offset, last.Offset+last.Size, len(index.Segments)), fmt.Sprint(len(head), want[0], want[1]))
	}
}

func FuzzParsers(f *testing.F) {
	f.Add(ytwire.MessagePart(ytwire.MediaHeader, ytwire.Int(1, 300), ytwire.Text(2, "video")))
	f.Add([]byte("\x1a\x45\xdf\xa3\x80\x18\x53\x80\x67\x85\x1c\x53\xbb\x6b\x80"))
	f.Add([]byte("\x00\x00\x00\xffftyp"))
	f.Fuzz(func(t *testing.T, data []byte) {
		ytwire.Split(data)
		ytwire.ReadIndex(data, 1<<20)
		if m, err := ytwire.Parse(data); err == nil && len(m.Encode()) > len(data) {
			t.Error("a message grew")
		}
	})
}
