package protocol

import (
	"bytes"
	"testing"
)

func FuzzReports(f *testing.F) {
	f.Add([]byte(`{"load":5,"demand":9,"watched":["/a"]}` + "\n" + `{"load":-1}` + "\n"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		_ = ReadReports(bytes.NewReader(stream), func(r Report) error {
			if r.Load < 0 || r.Demand < 0 || len(r.Watched) > MaxWatched {
				t.Fatalf("it took %+v", r)
			}
			return nil
		})
	})
}
