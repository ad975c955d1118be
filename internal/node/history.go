package node

import (
	"context"
	"path/filepath"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/ui/history"
)

const (
	recordEvery = time.Minute
	// savesEvery is in recordings. A crash loses that many minutes of the chart.
	savesEvery = 10
)

// keepHistory calls record once a minute, and whenever the function that it returns is asked for the history.
func (n *Node) keepHistory(record func(context.Context, *history.History)) func(context.Context) *history.History {
	past := history.Open(filepath.Join(n.Dir, "history.json"))
	save := func() {
		if err := past.Save(); err != nil {
			n.Log.Debug("the history was not saved", "cause", err)
		}
	}
	n.loop(func(ctx context.Context) {
		for turn := 1; wait.For(ctx, recordEvery); turn++ {
			record(ctx, past)
			if turn%savesEvery == 0 {
				save()
			}
		}
		record(ctx, past)
		save()
	})
	return func(ctx context.Context) *history.History {
		record(ctx, past)
		return past
	}
}
