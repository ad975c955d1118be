package cachestore

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string, maxSize int64) *Store {
	t.Helper()
	s, err := Open(dir, Options{MaxSize: maxSize, MinFree: 1, Log: slog.New(slog.DiscardHandler)})
	check(t, err)
	return s
}

func fresh(t testing.TB, maxSize int64) *Store {
	s := open(t, t.TempDir(), maxSize)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func noise(seed string, size int) []byte {
	var key [32]byte
	copy(key[:], seed)
	data := make([]byte, size)
	rand.NewChaCha8(key).Read(data)
	return data
}

func (s *Store) file(id string, size int) *Object {
	return s.Object(Video{ID: id, Title: id}, ObjectSpec{Name: "file", Length: int64(size), Extension: ".mp4"})
}

func (o *Object) putSpan(data []byte, span Span) (err error) {
	for span.Len() > 0 && err == nil {
		cell := span.FirstCell(ChunkSize)
		err, span.Start = o.Put(NewChunk(cell.Start, data[cell.Start:cell.End]), data[cell.Start:cell.End]), cell.End
	}
	return err
}

// keep stores a whole video of noise, and returns its file's path.
func (s *Store) keep(t testing.TB, id string, size int) string {
	t.Helper()
	o := s.file(id, size)
	defer o.Close()
	check(t, o.putSpan(noise(id, size), Span{End: int64(size)}))
	return o.path()
}

// readable returns how many bytes of a video are served, and fails the test if any is wrong.
func (s *Store) readable(t testing.TB, id string, size int) (n int) {
	t.Helper()
	o, want, buf := s.file(id, size), noise(id, size), make([]byte, ChunkSize)
	defer o.Close()
	for _, rest := range o.Held(Span{End: int64(size)}) {
		for rest.Len() > 0 {
			data, err := o.Read(rest, buf)
			if err != nil {
				rest.Start = rest.FirstCell(ChunkSize).End
				continue
			}
			if !bytes.Equal(data, want[rest.Start:][:len(data)]) {
				t.Fatalf("%s: wrong bytes at %d", id, rest.Start)
			}
			n, rest.Start = n+len(data), rest.Start+int64(len(data))
		}
	}
	return n
}

func (s *Store) ids() (ids []string) {
	for _, v := range s.Videos() {
		ids = append(ids, v.ID)
	}
	slices.Sort(ids)
	return ids
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func TestRandomPartsAddUpAndSurviveReopening(t *testing.T) {
	const size = 3*ChunkSize + 17
	dir, data, random := t.TempDir(), noise("video", size), rand.New(rand.NewPCG(1, 2))
	held, count := make([]bool, size), 0
	for range 4 {
		s := open(t, dir, 1<<30)
		for range 5 {
			start := random.Int64N(size)
			span := Span{start, min(size, start+1+random.Int64N(ChunkSize/2))}
			o := s.file("video", size)
			check(t, o.putSpan(data, span))
			o.Close()
			for i := span.Start; i < span.End; i++ {
				if !held[i] {
					held[i], count = true, count+1
				}
			}
			if info, _ := s.Video("video"); s.readable(t, "video", size) != count || info.Bytes != int64(count) {
				t.Fatalf("the store counts %d bytes, want %d", info.Bytes, count)
			}
		}
		check(t, s.Close())
	}
	s := open(t, dir, 1<<30)
	defer s.Close()
	if whole, err := os.ReadFile(s.keep(t, "video", size)); err != nil || !bytes.Equal(whole, data) {
		t.Errorf("a complete object is not the plain file: %v", err)
	}
}

func TestFileChangedByHandNeverGivesAWrongByte(t *testing.T) {
	const size = 3 * ChunkSize
	for name, c := range map[string]struct {
		change func(path string) error
		left   int
	}{
		"cut":     {func(path string) error { return os.Truncate(path, ChunkSize+5) }, ChunkSize},
		"removed": {os.Remove, 0},
		"replaced": {func(path string) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, noise("other", size), 0o600))
		}, 0},
		"one byte": {func(path string) error {
			data := noise("video", size)
			data[ChunkSize+9]++
			return os.WriteFile(path, data, 0o600)
		}, 2 * ChunkSize},
	} {
		s := fresh(t, 1<<30)
		path := s.keep(t, "video", size)
		s.readable(t, "video", size)
		check(t, c.change(path))
		if left := s.readable(t, "video", size); left != c.left {
			t.Errorf("%s: %d bytes are left, want %d", name, left, c.left)
		}
		if s.keep(t, "video", size); s.readable(t, "video", size) != size {
			t.Errorf("%s: the store did not heal", name)
		}
	}
}

func TestRotThatKeepsTheFilesTimeIsFoundByTheNextCheck(t *testing.T) {
	s := fresh(t, 1<<30)
	path := s.keep(t, "video", 1000)
	before, err := os.Stat(path)
	check(t, errors.Join(err, os.WriteFile(path, make([]byte, 1000), 0o600), os.Chtimes(path, time.Time{}, before.ModTime())))
	o := s.file("video", 1000)
	defer o.Close()
	o.chunks[0].checked -= int64(recheckAfter / time.Second)
	if s.readable(t, "video", 1000) != 0 {
		t.Error("rotten bytes were served")
	}
}

func TestOriginOverrulesAPeerAndNotTheOtherWayRound(t *testing.T) {
	s, truth, lie := fresh(t, 1<<30), noise("video", 1000), noise("lie", 1000)
	o := s.file("video", 1000)
	defer o.Close()
	fromPeer := NewChunk(0, lie)
	fromPeer.Receipt = []byte("receipt")
	check(t, errors.Join(o.Put(fromPeer, lie), o.putSpan(truth, Span{400, 600})))
	if s.readable(t, "video", 1000) != 200 || !errors.Is(o.Put(fromPeer, lie), ErrConflict) {
		t.Error("a peer's chunk outlived the origin's word")
	}
}

func TestLostOrDamagedIndexMeansAnEmptyCache(t *testing.T) {
	for name, damage := range map[string]func(index string) error{
		"lost": os.RemoveAll,
		"damaged": func(index string) error {
			return os.WriteFile(filepath.Join(index, "MANIFEST"), []byte("junk junk junk"), 0o600)
		},
	} {
		dir := t.TempDir()
		s := open(t, dir, 1<<30)
		path, own := s.keep(t, "video", 1000), filepath.Join(dir, "videos", "My notes")
		check(t, errors.Join(s.Close(), damage(filepath.Join(dir, "index")), os.Mkdir(own, 0o700)))
		s = open(t, dir, 1<<30)
		eventually(t, "the stray folder to go", func() bool { _, err := os.Stat(path); return err != nil })
		if _, err := os.Stat(own); err != nil || len(s.ids()) > 0 || s.Usage().Bytes > 0 {
			t.Errorf("%s: the store lists %v, and the user's folder: %v", name, s.ids(), err)
		}
		if s.keep(t, "video", 1000); s.readable(t, "video", 1000) != 1000 {
			t.Errorf("%s: the store did not heal", name)
		}
		check(t, s.Close())
	}
}

func TestSecondProcessAndNewerFormatAreRefused(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, 1<<30)
	s.keep(t, "video", 1000)
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), "another Potluck") || s.readable(t, "video", 1000) != 1000 {
		t.Errorf("a second open gave %v", err)
	}
	check(t, errors.Join(s.Close(), os.WriteFile(filepath.Join(dir, "store-format"), fmt.Append(nil, FormatVersion+1), 0o600)))
	if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), "upgrade Potluck") {
		t.Errorf("a newer format gave %v", err)
	}
}

func TestEvictionSparesPinnedReusedAndOpenVideos(t *testing.T) {
	const size = 100_000
	s := fresh(t, 5*size+6*objectOverhead)
	for _, id := range []string{"pinned", "reused", "open"} {
		s.keep(t, id, size)
	}
	check(t, s.SetPinned("pinned", true))
	reused, playing := s.file("reused", size), s.file("open", size)
	defer playing.Close()
	reused.Reused(size)
	reused.Close()
	for i := range 10 {
		s.keep(t, fmt.Sprint("once-", i), size)
		if usage := s.Usage(); usage.Bytes > usage.MaxSize {
			t.Fatalf("%d bytes are over the quota", usage.Bytes)
		}
	}
	if want := []string{"once-8", "once-9", "open", "pinned", "reused"}; !slices.Equal(s.ids(), want) {
		t.Errorf("got %v, want %v", s.ids(), want)
	}
	if folders, _ := os.ReadDir(s.videosDir); len(folders) != 5 {
		t.Errorf("%d folders are left", len(folders))
	}
}

func TestFolderDeletedByHandIsNoticed(t *testing.T) {
	s := fresh(t, 1<<30)
	first := s.keep(t, "first", 1000)
	s.keep(t, "second", 1000)
	check(t, os.RemoveAll(filepath.Dir(first)))
	eventually(t, "one video to go", func() bool { return slices.Equal(s.ids(), []string{"second"}) })
	check(t, os.RemoveAll(s.videosDir))
	eventually(t, "all to go", func() bool { return s.Usage().Bytes == 0 })
}

func TestNamesAreSafeOnEverySystem(t *testing.T) {
	seen := map[string]bool{}
	for _, title := range []string{"../x", `..\x`, "CON", "con", "<script>", "a:b|c?*\"", "end. ", "", "\x00\n", "日本語", strings.Repeat("é", 999), "\xff"} {
		for _, name := range []string{folderName(Video{ID: title, Title: title}), fileName(ObjectID{byte(len(seen))}, ObjectSpec{Label: title, Extension: title})} {
			if !filepath.IsLocal(name) || strings.ContainsAny(name, "/\\<>:\"|?*\x00\n ") || len(name) > 100 || seen[strings.ToLower(name)] || !strings.Contains(name, "-") {
				t.Errorf("%q became %q", title, name)
			}
			seen[strings.ToLower(name)] = true
		}
	}
}
