package fetch

import (
	"context"
	"io"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Span is a run of an object's bytes.
type Span = byterange.Span

// Source says where bytes came from.
type Source int

// The sources. Pass is for bytes that were relayed and never stored.
const (
	Disk Source = iota
	Peer
	Origin
	Pass
	Sources = iota
)

func (s Source) String() string { return [...]string{"disk", "peer", "origin", "pass"}[s] }

// Stream is an answer from the origin: Body yields exactly the bytes of Span.
// Closing Body must interrupt a Read.
type Stream struct {
	Span
	Body io.ReadCloser
}

// Item is what a site handler says of a request: an object, and the means to get it.
type Item struct {
	Video  cachestore.Video
	Object cachestore.ObjectSpec
	// Resource names the object before its version is known, as given to Lookup.
	Resource string
	// Host and Segment are as given to Lookup, and Need says when the viewer needs the bytes.
	Host    string
	Segment *coordinator.Part
	Need    Need
	// Alias, if set, says that a rule gives other URLs the same name, and tells this one from them. Bytes that differ
	// may then be another URL's and nobody's lie, so OnAliasMismatch hears of them and no member is blamed.
	Alias           string
	OnAliasMismatch func()
	// AccuseOnly says that honest members may have been sent other bytes, so a gateway convicts nobody over this item.
	AccuseOnly bool
	// PublicURL, if set, is where anyone can get the object. It has no query, but its path may hold a token that no rule names.
	PublicURL string
	// Shared reports whether the campus may be asked for the item and given it. The answer may change.
	Shared func() bool
	// Key, if set, returns what opens the object at a holder that has it gated. It may ask the origin, and may fail.
	Key func(context.Context) gate.Key
	// Discreet keeps the item from being claimed while its object is private, since a claim shows other members who wants it.
	Discreet bool
	// Holder, if set, has said that it has the whole object.
	Holder member.Contact
	// ShortLived says that nobody will want the item for long, as with a live segment.
	ShortLived bool
	// IgnoresRanges says that the origin answers every request with the whole object.
	IgnoresRanges bool
	// Repeatable says that the origin will answer the viewer's request again, so that its first answer can be given up.
	Repeatable bool
	// Origin opens this very version at or before the start of span, as this viewer.
	// ctx governs only the wait for the answer. Nil keeps the fetch on campus.
	Origin func(ctx context.Context, span Span) (Stream, error)
}

func (item Item) id() cachestore.ObjectID { return item.Object.ID(item.Video.ID) }

func (item Item) whole() Span { return Span{End: item.Object.Length} }
