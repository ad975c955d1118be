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
func Decode(body []byte, encoding string, limit int) (_ []byte, err error) {
	var from io.Reader = bytes.NewReader(body)
	switch strings.ToLower(strings.TrimSpace(encoding)) {
	case "", "identity":
		if len(body) <= limit {
			return body, nil
		}
	case "gzip", "x-gzip":
		from, err = gzip.NewReader(from)
	case "deflate":
		from, err = zlib.NewReader(from)
	case "br":
		from = brotli.NewReader(from)
	case "zstd":
		var decoder *zstd.Decoder
		if decoder, err = zstd.NewReader(from, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(uint64(limit))); err == nil {
			defer decoder.Close()
			from = decoder
		}
	default:
		err = fmt.Errorf("the encoding %q is unknown", encoding)
	}
	if err != nil {
		return nil, err
	}
	if body, err = io.ReadAll(io.LimitReader(from, int64(limit)+1)); len(body) > limit {
		return nil, fmt.Errorf("it decodes to more than %d bytes", limit)
	}
	return body, err
}
