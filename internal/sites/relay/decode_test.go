package relay

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"io"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

func encoded(text []byte) map[string][]byte {
	bodies := map[string][]byte{"": text}
	var to bytes.Buffer
	standard, _ := zstd.NewWriter(&to)
	for name, encoder := range map[string]io.WriteCloser{"GZip": gzip.NewWriter(&to), "deflate": zlib.NewWriter(&to), "br": brotli.NewWriter(&to), "zstd": standard} {
		to.Reset()
		encoder.Write(text)
		encoder.Close()
		bodies[name] = bytes.Clone(to.Bytes())
	}
	return bodies
}

func TestDecodeUndoesEachEncodingWithinItsLimit(t *testing.T) {
	text := bytes.Repeat([]byte("#EXTINF:4,\n"), 1000)
	for name, body := range encoded(text) {
		if got, err := Decode(body, name, 1<<20); err != nil || !bytes.Equal(got, text) {
			t.Errorf("%q: %d bytes, %v", name, len(got), err)
		}
		if _, err := Decode(body, name, len(text)-1); err == nil {
			t.Errorf("%q passed its limit", name)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for name, body := range encoded([]byte("#EXTM3U")) {
		f.Add(body, name)
	}
	f.Fuzz(func(t *testing.T, body []byte, encoding string) {
		if got, _ := Decode(body, encoding, 4096); len(got) > 4096 {
			t.Errorf("it decoded to %d bytes", len(got))
		}
	})
}
