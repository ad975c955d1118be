package httpcache_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// changingFile is a file whose every version can be served again, as the model of what the origin would say.
type changingFile struct {
	name, caching string
	weak          bool
	version       atomic.Uint64
	cutAfter      atomic.Int64 // bytes of the next long body, or zero
}

// serve gives two versions in a row one length, so that the length alone cannot tell them apart.
func (f *changingFile) serve(w http.ResponseWriter, r *http.Request, version uint64) {
	w.Header().Set("Cache-Control", f.caching)
	w.Header().Set("Etag", f.tag(version))
	w.Header().Set("Version", fmt.Sprint(version))
	lab.File(lab.Noise(version<<8+uint64(f.name[1]), f.size(version)), "")(w, r)
}

func (f *changingFile) size(version uint64) int64 {
	if f.name == "/big.mp4" {
		return 2*mib + 300*kib + int64(version/2)
	}
	return 600*kib + 1001*int64(version/2%3)
}

func (f *changingFile) tag(version uint64) string {
	if f.weak {
		return fmt.Sprintf(`W/"%d"`, version)
	}
	return fmt.Sprintf(`"%d"`, version)
}

type cuttingWriter struct {
	http.ResponseWriter
	left int64
}

func (w *cuttingWriter) Write(p []byte) (int, error) {
	if w.left -= int64(len(p)); w.left < 0 {
		http.NewResponseController(w.ResponseWriter).Flush()
		panic(http.ErrAbortHandler)
	}
	return w.ResponseWriter.Write(p)
}

// randomRequest favours the edges of chunks and of the file.
func (f *changingFile) randomRequest(random *rand.Rand) (header []string) {
	size := f.size(f.version.Load())
	offset := func() int64 {
		edge := []int64{random.Int64N(size), random.Int64N(size/(256*kib)+1) * 256 * kib, size}[random.IntN(3)]
		return max(0, edge+random.Int64N(3)-1)
	}
	a, b := offset(), offset()
	a, b = min(a, b), max(a, b)
	forms := []string{"", fmt.Sprint(a, "-"), fmt.Sprint("-", a+1), fmt.Sprintf("%d-%d,%d-%d", a/2, a/2+9, b/2+20, b/2+99), fmt.Sprint(a, "-", b), fmt.Sprint(a, "-", b)}
	if form := forms[random.IntN(len(forms))]; form != "" {
		header = append(header, "Range", "bytes="+form)
	}
	if i := random.IntN(8); i < 2 {
		header = append(header, []string{"If-Range", "If-None-Match"}[i], f.tag(f.version.Load()-random.Uint64N(2)))
	}
	if random.IntN(8) == 0 {
		header = append(header, "Cache-Control", "no-cache")
	}
	return header
}

// essence is what must be equal in two answers: the status, and each range with its bytes.
func essence(code int, header http.Header, body []byte) string {
	if code == http.StatusRequestedRangeNotSatisfiable {
		body = nil
	}
	text := fmt.Sprint(code, header["Content-Range"])
	_, parameters, _ := mime.ParseMediaType(header.Get("Content-Type"))
	if parameters["boundary"] == "" {
		return text + string(body)
	}
	for parts := multipart.NewReader(bytes.NewReader(body), parameters["boundary"]); ; {
		part, err := parts.NextPart()
		if err != nil {
			return text + err.Error()
		}
		data, _ := io.ReadAll(part)
		text += part.Header.Get("Content-Range") + string(data)
	}
}

func TestAnswerEqualsTheOriginsForOneVersionOrVisiblyFails(t *testing.T) {
	Long(t)
	t.Parallel()
	for seed := range Seeds(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { checkAnswers(t, seed, 200) })
	}
}

// FuzzAnswers runs the same property with further seeds.
func FuzzAnswers(f *testing.F) {
	f.Fuzz(func(t *testing.T, seed uint64) { checkAnswers(t, seed, 200) })
}

func checkAnswers(t *testing.T, seed uint64, steps int) {
	random, campus := rand.New(rand.NewPCG(seed, 0)), New(t)
	files := []*changingFile{
		{name: "/big.mp4", caching: "max-age=600"}, {name: "/fresh.mp4", caching: "max-age=600"},
		{name: "/checked.mp4", caching: "no-cache"}, {name: "/weak.mp4", caching: "max-age=600", weak: true},
	}
	for _, f := range files {
		f.version.Store(1)
		campus.Origin.Mux.HandleFunc(f.name, func(w http.ResponseWriter, r *http.Request) {
			if after := f.cutAfter.Swap(0); after > 0 {
				w = &cuttingWriter{w, after}
			}
			f.serve(w, r, f.version.Load())
		})
	}
	small := func(c *configs.Client) { c.MaxSize = 3 * mib } // the files do not all fit
	clients := []*Client{campus.Client("a", small), campus.Client("b", small)}

	var answers, failures int
	for step := range steps {
		f, client := files[random.IntN(len(files))], clients[random.IntN(len(clients))]
		switch action := random.IntN(20); action {
		case 0, 1:
			f.version.Add(1)
		case 2:
			f.cutAfter.Store(1 + random.Int64N(500*kib))
		case 3, 4:
			damage(client, random.Uint64(), action == 4)
		case 5, 6:
			if response, err := client.Viewer.Do(t.Context(), http.MethodGet, siteURL+f.name, nil, f.randomRequest(random)...); err == nil {
				io.CopyN(io.Discard, response.Body, 1000)
				response.Body.Close()
			}
		default:
			answers++
			if !f.check(t, step, client, f.randomRequest(random)) {
				failures++
			}
		}
	}
	// Failing every time would satisfy the property, and be useless.
	if t.Logf("%d of %d answers failed visibly", failures, answers); failures*4 > answers {
		t.Error("that is too many")
	}
}

// damage evicts a video, or deletes one of its files behind the store's back.
func damage(client *Client, choice uint64, byHand bool) {
	videos := client.Store.Videos()
	if len(videos) == 0 {
		return
	}
	video := videos[choice%uint64(len(videos))]
	if files, _ := filepath.Glob(filepath.Join(video.Path, "*")); byHand && len(files) > 0 {
		os.Remove(files[0])
	} else {
		client.Store.Remove(video.ID)
	}
}

// check compares one answer with the model's, and reports false if it failed visibly.
func (f *changingFile) check(t *testing.T, step int, client *Client, header []string) bool {
	response, err := client.Viewer.Do(t.Context(), http.MethodGet, siteURL+f.name, nil, header...)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	body, cut := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusInternalServerError {
		return false
	}
	version, _ := strconv.ParseUint(response.Header.Get("Version"), 10, 64)
	model := httptest.NewRecorder()
	f.serve(model, response.Request, version)

	what := fmt.Sprintf("step %d, %s with %q (%s)", step, f.name, header, response.Header.Get("Cache-Status"))
	if mustBeCurrent := f.caching == "no-cache" || strings.Contains(fmt.Sprint(header), "no-cache"); mustBeCurrent && version != f.version.Load() {
		t.Fatalf("%s: got version %d of %d", what, version, f.version.Load())
	}
	got, want := essence(response.StatusCode, response.Header, body), essence(model.Code, model.Header(), model.Body.Bytes())
	if isMultipart := strings.HasPrefix(response.Header.Get("Content-Type"), "multipart/"); cut == nil && got != want || !isMultipart && !strings.HasPrefix(want, got) {
		t.Fatalf("%s: got %.50q (%d bytes), and version %d is %.50q (%d bytes)", what, got, len(got), version, want, len(want))
	}
	return cut == nil
}
