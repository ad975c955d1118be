package har

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/potluck-cache/potluck/test/platforms"
)

// A recording gets so many responses, and so much of each. The rest never comes, as if the lecture were long.
const (
	maxResponses     = 5
	maxResponseBytes = 256 << 10
)

// front is the one server that a browser reaches. Mocks share host names, so it picks one by the browser's User-Agent.
type front struct {
	*httptest.Server
	mu     sync.Mutex
	visits map[string]*visit
}

type visit struct {
	site      *platforms.Site
	responses int
}

func startFront(t *testing.T) *front {
	f := &front{visits: map[string]*visit{}}
	f.Server = httptest.NewUnstartedServer(f)
	f.EnableHTTP2 = true
	f.Config.ErrorLog = log.New(io.Discard, "", 0)
	f.StartTLS()
	t.Cleanup(f.Close)
	return f
}

// expect returns the User-Agent with which to visit a mock once.
func (f *front) expect(site *platforms.Site) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	agent := fmt.Sprint("Browser/", len(f.visits))
	f.visits[agent] = &visit{site: site}
	return agent
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.mu.Lock()
	v := f.visits[r.UserAgent()]
	if v == nil || r.Referer() == "" && r.URL.Path != "/watch" { // the browser's own traffic
		f.mu.Unlock()
		http.NotFound(w, r)
		return
	}
	v.responses++
	enough := v.responses > maxResponses
	f.mu.Unlock()
	if enough {
		<-r.Context().Done()
		return
	}
	v.site.Origin.ServeHTTP(&stallingWriter{w, r.Context(), maxResponseBytes}, r)
}

// stallingWriter stops after some bytes, and waits for the browser to give up.
type stallingWriter struct {
	http.ResponseWriter
	ctx  context.Context
	left int
}

func (w *stallingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *stallingWriter) Write(p []byte) (int, error) {
	if w.left > 0 {
		w.left -= len(p)
		return w.ResponseWriter.Write(p)
	}
	http.NewResponseController(w.ResponseWriter).Flush()
	<-w.ctx.Done()
	return 0, w.ctx.Err()
}
