// Package links remembers whether a host's signed links work a second time.
package links

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

const (
	maxForms     = 10_000
	singleUseFor = time.Hour
)

// FormOf is the same for a host's signed links that differ only in their values. It is "" for a link with no token.
func FormOf(name hostrule.Name, target *url.URL) string {
	_, query, _ := strings.Cut(name.URL, "?")
	if query == "" && !name.PathToken {
		return ""
	}
	var names []string
	for parameter := range strings.SplitSeq(query, "&") {
		if name, _, named := strings.Cut(parameter, "="); named {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return relay.Digest(append(names, hostrule.Authority(target))...)
}

// Memory is safe for concurrent use.
type Memory struct{ byForm *lru.Map[string, record] }

// record is what came of using a link of some form a second time.
type record struct {
	reusable bool
	spent    time.Time
}

// NewMemory returns an empty Memory.
func NewMemory() Memory { return Memory{lru.New[string, record](maxForms)} }

// Reusable reports whether a link of this form has worked twice.
func (m Memory) Reusable(form string) bool {
	known, _ := m.byForm.Get(form)
	return known.reusable
}

// SingleUse reports whether one has lately been spent by its first use.
func (m Memory) SingleUse(form string) bool {
	known, _ := m.byForm.Get(form)
	return time.Since(known.spent) < singleUseFor
}

// NoteReused records that a link worked again.
func (m Memory) NoteReused(form string) { m.byForm.Set(form, record{reusable: true}) }

// NoteSpent records that a link was refused just after it had worked.
func (m Memory) NoteSpent(form string) {
	m.byForm.Update(form, func(known record) record {
		if known.reusable {
			return record{} // one link's end does not outweigh that
		}
		return record{spent: time.Now()}
	})
}
