package flashcrowd

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	maxSeals       = 32768
	maxHeldIndexes = 128
	// A parent may not have heard of a new child yet.
	relinkTries = 10
	relinkGap   = 50 * time.Millisecond
	// A fetch may take fetchTime, and as long again as its size needs at slowestFetch bytes a second.
	fetchTime    = 15 * time.Second
	slowestFetch = 128 << 10
	// wholeCrowd pins a file until the duty ends.
	wholeCrowd = 365 * 24 * time.Hour
)

// duty is a surrogate's service to one origin, from its recruitment to its dismissal.
type duty struct {
	*Surrogate
	origin string
	ctx    context.Context
	stop   context.CancelFunc

	ordering sync.Mutex
	orders   atomic.Pointer[heardOrders]
	courier  courier

	seals, indexes *lru.Map[string, *held]
	flights        singleflight.Group
}

type heardOrders struct {
	orders
	at time.Time
	// link ends when the parent is replaced, which frees the fetches that wait on it.
	link    context.Context
	endLink context.CancelFunc
}

// held is a parcel that has been verified.
type held struct {
	seal
	parcel parcel
}

func newDuty(s *Surrogate, origin string) *duty {
	d := &duty{Surrogate: s, origin: origin, seals: lru.New[string, *held](maxSeals), indexes: lru.New[string, *held](maxHeldIndexes)}
	d.ctx, d.stop = context.WithCancel(s.life)
	d.courier.peers, d.courier.log = s.peers, s.Log
	return d
}

func (d *duty) takeOrders(x exchange, given orders) error {
	var located bool
	if given.Origin, located = given.Origin.locate(hostOf(x.r.RemoteAddr)); !located || given.Origin.ID != d.origin || len(given.Children) > maxRecruits {
		return refusal{http.StatusBadRequest, "the orders must name their sender, with an http or https URL"}
	}
	if given.Parent.ID == d.origin {
		given.Parent = given.Origin.Holder
	}
	given.Interval = max(given.Interval, leastInterval)
	d.ordering.Lock()
	defer d.ordering.Unlock()
	next := &heardOrders{orders: given, at: time.Now()}
	before := d.orders.Load()
	if before != nil && before.Parent == given.Parent {
		next.link, next.endLink = before.link, before.endLink
	} else {
		next.link, next.endLink = context.WithCancel(d.ctx)
		if before != nil {
			defer before.endLink()
		}
	}
	d.orders.Store(next)
	d.outlet.interval.Store(int64(given.Interval))
	d.courier.setChildren(d.ctx, given.Children)
	return nil
}

func (d *duty) silence() time.Duration { return time.Since(d.orders.Load().at) }

// now is the origin's time, so the surrogate's own clock may be wrong.
func (d *duty) now() time.Time {
	given := d.orders.Load()
	return given.Now.Add(time.Since(given.at))
}

func (d *duty) restricts(h *held) bool { return d.orders.Load().Restriction.applies(&h.seal, d.now()) }

func (d *duty) shelfOf(path string) *lru.Map[string, *held] {
	if isIndex(path) {
		return d.indexes
	}
	return d.seals
}

// unpack checks a parcel against the origin's signature.
func (d *duty) unpack(p parcel) (*held, error) {
	s, err := verify[seal](d.Campus.Identity, sealKind, p.Seal, d.origin)
	switch {
	case err != nil:
		return nil, refusal{http.StatusUnprocessableEntity, "the seal is not the origin's: " + err.Error()}
	case !s.Index:
		p.Text, p.StandIn = nil, nil
	case digestOf(p.Text) != s.Digest, s.StandIn != nil && digestOf(p.StandIn) != s.StandIn.Digest:
		return nil, refusal{http.StatusUnprocessableEntity, errCorrupt.Error()}
	}
	return &held{s, p}, nil
}

// keep returns the newer of a seal and the one that is held, so that a playlist never goes back.
func (d *duty) keep(h *held) (newest *held) {
	d.shelfOf(h.Path).Update(h.Path, func(old *held) *held {
		newest = h
		if old != nil && old.Issued.After(h.Issued) {
			newest = old
		}
		return newest
	})
	return newest
}

// takePush makes an index visible only once the segments before it in the push are stored.
func (d *duty) takePush(x exchange, p push) error {
	for _, parcel := range p.Parcels {
		h, err := d.unpack(parcel)
		if err != nil {
			return err
		}
		d.keep(h)
		if h.Index {
			continue
		}
		needed := h.content
		if h.StandIn != nil && d.restricts(h) {
			needed = *h.StandIn
		}
		file, err := d.fetch(x.r.Context(), needed, h.Keep)
		if err == nil {
			file.Close()
		} else if !settled(err) { // a live segment may have been deleted by now
			return err
		}
	}
	if len(p.Route) != 1 {
		p.Route = p.Route[min(1, len(p.Route)):]
		d.courier.send(p)
	}
	return nil
}

// lookUp returns a current seal. When none is to be had, the last will do: a crowd outlasts a restart of its origin.
func (d *duty) lookUp(ctx context.Context, wanted want) (*held, error) {
	current := func() (*held, bool) {
		h, _ := d.shelfOf(wanted.Path).Get(wanted.Path)
		return h, h != nil && d.now().Sub(h.Issued) < h.Life && (wanted.Tag == "" || wanted.Tag == strings.Trim(h.Tag, `"`))
	}
	old, fresh := current()
	if fresh {
		return old, nil
	}
	err := d.once(ctx, wanted.Path, func() error {
		return d.fromAbove(0, func(ctx context.Context, above coordinator.Holder) error {
			body, err := open(ctx, d.peers, above, routeParcel, wanted)
			if err != nil {
				return err
			}
			defer body.Close()
			p, err := decode[parcel](body)
			if err != nil {
				return err
			}
			h, err := d.unpack(p)
			if err != nil || h.Path != wanted.Path {
				return errors.Join(errCorrupt, err)
			}
			d.keep(h)
			return nil
		})
	})
	if settled(err) {
		d.shelfOf(wanted.Path).Delete(wanted.Path)
	}
	if h, fresh := current(); h != nil && (err == nil || fresh || wanted.Tag == "") {
		return h, nil
	}
	return nil, cmp.Or(err, error(errChanged))
}

// fetch opens a file, which it first brings down the tree if need be. It is pinned for keep, or with zero for the whole crowd.
func (d *duty) fetch(ctx context.Context, c content, keep time.Duration) (*os.File, error) {
	pinned := time.Now().Add(cmp.Or(keep, wholeCrowd))
	if file := d.shelf.open(c.Digest, pinned); file != nil {
		return file, nil
	}
	err := d.once(ctx, c.Digest, func() error {
		if file := d.shelf.open(c.Digest, pinned); file != nil { // an earlier fetch has just ended
			return file.Close()
		}
		if !d.shelf.makeRoom(c.Size) {
			return errShelfFull
		}
		return d.fromAbove(c.Size, func(ctx context.Context, above coordinator.Holder) error {
			body, err := open(ctx, d.peers, above, routeBytes, want{Path: c.Path, Digest: c.Digest})
			if err != nil {
				return err
			}
			defer body.Close()
			// Asking for one byte more reads to the end, which keeps the connection.
			_, _, err = d.shelf.put(body, c.Size+1, c.Digest, pinned)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	if file := d.shelf.open(c.Digest, pinned); file != nil {
		return file, nil
	}
	return nil, errShelfFull
}

// once joins the work under way for a key, or starts it. The work goes on if the caller leaves.
func (d *duty) once(ctx context.Context, key string, work func() error) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case flight := <-d.flights.DoChan(key, func() (any, error) { return nil, work() }):
		return flight.Err
	}
}

// fromAbove asks the parent, and the origin only if the parent fails or lies.
func (d *duty) fromAbove(size int64, ask func(context.Context, coordinator.Holder) error) (err error) {
	try := func(ctx context.Context, above coordinator.Holder) error {
		ctx, cancel := context.WithTimeout(ctx, fetchTime+timeFor(size, slowestFetch))
		defer cancel()
		return ask(ctx, above)
	}
	given := d.orders.Load()
	for range relinkTries {
		err = try(given.link, given.Parent)
		refused, _ := errors.AsType[refusal](err)
		if relinking := refused.status == errNotYours.status || given.link.Err() != nil; err == nil || !relinking || !wait.For(d.ctx, relinkGap) {
			break
		}
		given = d.orders.Load()
	}
	if err == nil || settled(err) || errors.Is(err, errShelfFull) || given.Parent.ID == d.origin {
		return err
	}
	d.Log.Debug("the parent failed, so asking the origin", "parent", given.Parent.Address, "cause", err)
	return try(d.ctx, given.Origin.Holder)
}

func (d *duty) sendParcel(x exchange, wanted want) error {
	h, err := d.lookUp(x.r.Context(), wanted)
	if err != nil {
		return err
	}
	return reply(x, h.parcel)
}

func (d *duty) sendBytes(x exchange, wanted want) error {
	file := d.shelf.open(wanted.Digest, time.Time{})
	if file == nil {
		h, err := d.lookUp(x.r.Context(), want{Path: wanted.Path})
		if err != nil {
			return err
		}
		if h.Digest != wanted.Digest {
			return errors.New("this surrogate knows another version") // which the origin can settle
		}
		if file, err = d.fetch(x.r.Context(), h.content, h.Keep); err != nil {
			return err
		}
	}
	defer file.Close()
	d.outlet.sendToChild(x, file)
	return nil
}
