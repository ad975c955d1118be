package relay

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

// Decode undoes a Content-Encoding, for reading a body that is relayed as it came. The result is at most limit bytes.
func Decode(body []byte, encoding string, limit int) ([]byte, error) {
	if isIdentity(encoding) && len(body) <= limit {
		return body, nil
	}
	from, err := Decoder(bytes.NewReader(body), encoding, limit)
	if err != nil {
		return nil, err
	}
	defer from.Close()
	if body, err = io.ReadAll(from); err != nil {
		return nil, err
	}
	return body, nil
}

func isIdentity(encoding string) bool {
	encoding = strings.TrimSpace(encoding)
	return encoding == "" || strings.EqualFold(encoding, "identity")
}

// Decoder is Decode for a body that is still arriving. Reading past limit bytes fails. Closing it does not close from.
func Decoder(from io.Reader, encoding string, limit int) (_ io.ReadCloser, err error) {
	var decoded io.ReadCloser
	switch name := strings.ToLower(strings.TrimSpace(encoding)); {
	case isIdentity(name):
		decoded = io.NopCloser(from)
	case name == "gzip", name == "x-gzip":
		decoded, err = gzip.NewReader(from)
	case name == "deflate":
		decoded, err = zlib.NewReader(from)
	case name == "br":
		decoded = io.NopCloser(brotli.NewReader(from))
	case name == "zstd":
		var decoder *zstd.Decoder
		if decoder, err = zstd.NewReader(from, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(uint64(limit))); err == nil {
			decoded = decoder.IOReadCloser()
		}
	default:
		err = fmt.Errorf("the encoding %q is unknown", encoding)
	}
	if err != nil {
		return nil, err
	}
	return &limitedBody{ReadCloser: decoded, limit: limit}, nil
}

type limitedBody struct {
	io.ReadCloser
	read, limit int
}

func (b *limitedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.read += n
	if b.read > b.limit {
		return 0, fmt.Errorf("it decodes to more than %d bytes", b.limit)
	}
	return n, err
}
