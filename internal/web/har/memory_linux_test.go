package har

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
)

// BenchmarkLargeFile reads 500 MB: a body of 100 MB, 300 of 1 MB, and 25,000 small entries with call stacks.
func BenchmarkLargeFile(b *testing.B) {
	path := filepath.Join(b.TempDir(), "large.har")
	size, entries := writeLargeFile(b, path)
	for _, rival := range []struct {
		name string
		read func(io.Reader) (int, error)
	}{
		{"har", func(file io.Reader) (int, error) {
			archive, err := Read(file, func(Entry) {})
			return archive.Entries, err
		}},
		{"json-by-entry", decodeByEntry},
		{"json-whole", decodeWhole},
	} {
		b.Run(rival.name, func(b *testing.B) {
			debug.FreeOSMemory()
			if err := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0); err != nil { // starts the peak afresh
				b.Skip(err)
			}
			b.SetBytes(size)
			for b.Loop() {
				file, err := os.Open(path)
				if err != nil {
					b.Fatal(err)
				}
				n, err := rival.read(file)
				file.Close()
				if err != nil || n != entries {
					b.Fatal(n, err)
				}
			}
			status, _ := os.ReadFile("/proc/self/status")
			peak, _ := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
			b.ReportMetric(peak*1024/1e6, "peak-MB")
		})
	}
}

func writeLargeFile(b *testing.B, path string) (size int64, entries int) {
	file, err := os.Create(path)
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	w := bufio.NewWriter(file)
	frame := `{"functionName": "load", "scriptId": "12", "url": "https://a.test/player.js", "lineNumber": 1, "columnNumber": 20481}`
	stack := strings.Repeat(frame+",\n        ", 21) + frame
	kilobyte := strings.Repeat("AAAA", 250)
	w.WriteString(`{"log": {"entries": [{}`)
	entries = 1
	for _, kind := range []struct{ count, kilobytes int }{{1, 100_000}, {300, 1000}, {25_000, 1}} {
		for range kind.count {
			fmt.Fprintf(w, `, {"_initiator": {"stack": {"callFrames": [%s]}}, "request": {"url": "https://a.test/%d.ts"},`, stack, entries)
			w.WriteString(`"response": {"status": 200, "content": {"encoding": "base64", "text": "`)
			for range kind.kilobytes {
				w.WriteString(kilobyte)
			}
			w.WriteString(`"}}}`)
			entries++
		}
	}
	w.WriteString("]}}")
	if err := w.Flush(); err != nil {
		b.Fatal(err)
	}
	size, _ = file.Seek(0, io.SeekCurrent)
	return size, entries
}

// bodiless is the best case for encoding/json, since it asks for no body.
type bodiless struct{ Request struct{ URL string } }

func decodeByEntry(file io.Reader) (n int, err error) {
	decoder := json.NewDecoder(file)
	for range len([]string{"{", "log", "{", "entries", "["}) {
		if _, err := decoder.Token(); err != nil {
			return 0, err
		}
	}
	for ; err == nil && decoder.More(); n++ {
		err = decoder.Decode(&bodiless{})
	}
	return n, err
}

func decodeWhole(file io.Reader) (int, error) {
	var whole struct{ Log struct{ Entries []bodiless } }
	err := json.NewDecoder(file).Decode(&whole)
	return len(whole.Log.Entries), err
}
