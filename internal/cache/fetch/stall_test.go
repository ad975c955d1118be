package fetch_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
)

func TestViewerLeavesAnotherViewersStalledFill(t *testing.T) {
	// It has no room, because Badger cannot be written from virtual time.
	store, err := cachestore.Open(t.TempDir(), cachestore.Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	synctest.Test(t, func(t *testing.T) {
		fetcher, media := fetch.New(store, nil), []byte("a short lecture")
		defer fetcher.Close()
		whole := fetch.Span{End: int64(len(media))}
		openWith := func(body io.ReadCloser) *fetch.Reader {
			return fetcher.Open(fetch.Item{
				Video: cachestore.Video{ID: "video"}, Object: cachestore.ObjectSpec{Length: whole.End}, Resource: "lecture",
				Shared: func() bool { return false },
				Origin: func(context.Context, fetch.Span) (fetch.Stream, error) {
					return fetch.Stream{Span: whole, Body: body}, nil
				},
			})
		}
		silent, _ := io.Pipe()
		first, second := openWith(silent), openWith(io.NopCloser(bytes.NewReader(media)))
		defer first.Close()
		defer second.Close()
		first.Begin(whole)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		started := time.Now()
		got, _, err := second.ReadAll(ctx, whole)
		if waited := time.Since(started); err != nil || !bytes.Equal(got, media) || waited != 5*time.Second {
			t.Errorf("after %s the second viewer has %q, and the error %v", waited, got, err)
		}
	})
}
