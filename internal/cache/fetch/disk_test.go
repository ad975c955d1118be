package fetch

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// forgedAfter returns the film with every byte from offset on changed.
func forgedAfter(offset int) []byte {
	forged := slices.Clone(film)
	for i := offset; i < len(forged); i++ {
		forged[i]++
	}
	return forged
}

func TestOnlyWhatTheDiskLacksIsFetched(t *testing.T) {
	b := onDisk(t)
	b.watch(b.open(serveFilm), Span{Start: 2 * chunkSize, End: 4 * chunkSize})
	equal(t, "sources", b.watch(b.open(serveFilm), firstSlice), served{Disk: 2 * chunkSize, Origin: 6 * chunkSize})
	equal(t, "a second viewing", b.watch(b.open(serveFilm), firstSlice), served{Disk: sliceSize})
	equal(t, "requests", b.asked("origin"), "origin 2-4, origin 0-2, origin 4-8")
}

func TestBytesThatTheStoreLosesUnderAFillAreFetchedAgain(t *testing.T) {
	b := onDisk(t)
	r, span := b.open(serveFilm), Span{End: chunkSize}
	r.Begin(span)
	<-r.latest.done
	files, _ := filepath.Glob(filepath.Join(b.store.Videos()[0].Path, "*"))
	if err := os.Truncate(files[0], 0); err != nil {
		t.Fatal(err)
	}
	b.watch(r, span)
	equal(t, "requests", b.asked("origin"), "origin 0-1, origin 0-1")
}

func TestPrefetchTakesWhatPeersHoldAndItCountsAsTheirsOnce(t *testing.T) {
	b := onDisk(t, &fakeMember{id: "a", holds: Span{End: 3 * chunkSize}})
	b.Prefetch(t.Context(), b.item(serveFilm), wholeFilm)
	equal(t, "claims and requests", b.asked("claim", "origin"), "")
	held := Span{End: 3 * chunkSize}
	equal(t, "the first viewing", b.watch(b.open(serveFilm), held), served{Peer: held.End})
	equal(t, "the second", b.watch(b.open(serveFilm), held), served{Disk: held.End})
}

func TestPeerWhoseBytesDifferFromTheSampleIsNotUsedAgain(t *testing.T) {
	b := onDisk(t, &fakeMember{id: "a", holds: wholeFilm, forged: forgedAfter(0)})
	r := b.open(serveFilm)
	equal(t, "verifying with nothing held", r.Verify(t.Context(), Sample{Data: film[:SampleSize]}), nil)
	equal(t, "sources", b.watch(r, Span{End: chunkSize}), served{Origin: chunkSize})
	equal(t, "the next viewer's", b.watch(b.open(serveFilm), Span{Start: chunkSize, End: 2 * chunkSize}), served{Origin: chunkSize})
	equal(t, "asked", b.asked("peer", "accuse"), "peer a from 0")
	equal(t, "mismatches", b.Mismatches.Load(), 1)
}

func TestHeldBytesThatDifferFromTheSampleAreDiscarded(t *testing.T) {
	b := onDisk(t)
	item := b.item(serveFilm)
	equal(t, "keeping", b.Keep(item, 0, forgedAfter(100)[:chunkSize]), nil)
	r := b.Open(item)
	equal(t, "a mismatch", errors.Is(r.Verify(t.Context(), Sample{Data: film[:SampleSize]}), ErrMismatch), true)
	r.Close()
	equal(t, "still held", b.HoldsAny(item), false)
}

func TestKeepAuditsWhatPeersSentAndOffersASpare(t *testing.T) {
	b := onDisk(t, &fakeMember{id: "client", holds: Span{End: chunkSize}, forged: forgedAfter(5000)})
	item := b.item(serveFilm)
	b.Prefetch(t.Context(), item, Span{End: chunkSize})
	equal(t, "keeping", b.Keep(item, 10, film[10:chunkSize+10]), nil)
	equal(t, "what followed", b.asked("accuse", "stored"), "stored, accuse client, stored, stored")
	equal(t, "sources", b.watch(b.open(serveFilm), Span{Start: 10, End: chunkSize + 10}), served{Disk: chunkSize})
	equal(t, "shared", b.store.Videos()[0].Shared, true)
}

func TestPeersBytesAreSpotCheckedUnlessThatWouldFetchTheWholeFile(t *testing.T) {
	for ignoresRanges, want := range map[bool]string{false: "origin 0-1, accuse client", true: ""} {
		b := onDisk(t, &fakeMember{id: "client", holds: wholeFilm, forged: forgedAfter(0)})
		item := b.item(serveFilm)
		item.IgnoresRanges = ignoresRanges
		r := b.Open(item)
		_, source, err := r.ReadAll(t.Context(), Span{End: chunkSize})
		r.Close()
		equal(t, "a peer served", source == Peer && err == nil, true)
		b.auditor.Close()
		equal(t, "what followed", b.asked("origin", "accuse"), want)
	}
}

func TestAuditOverSABRIsDueAtTheWitnessesRate(t *testing.T) {
	b := onDisk(t, &fakeMember{id: "client", holds: wholeFilm})
	item := b.item(serveFilm)
	b.Prefetch(t.Context(), item, Span{End: chunkSize})
	count := func() (due int) {
		for range 50_000 {
			if b.AuditDue(item, 0) {
				due++
			}
		}
		return due
	}
	// 2% is 1,000, and 300 is nine standard deviations.
	if due := count(); due < 700 || due > 1300 {
		t.Errorf("%d audits were due", due)
	}
	b.Gather(t.Context(), item, Span{End: chunkSize})
	equal(t, "audits of bytes that a player has had", count(), 0)
}

func TestOneHolderMustHaveAllForASampleToSuffice(t *testing.T) {
	for holds, want := range map[Span]bool{wholeFilm: true, firstSlice: false} {
		b := onDisk(t, &fakeMember{id: "a", holds: holds})
		lock := b.Lookup(t.Context(), b.item(nil).request(), AskCampus)
		equal(t, "over the limit", lock.OneHolderHas(t.Context(), wholeFilm, sliceSize) != nil, false)
		equal(t, "one holder has it", lock.OneHolderHas(t.Context(), wholeFilm, wholeFilm.End) != nil, want)
		r := lock.Open(b.item(serveFilm))
		equal(t, "the origin is needed", r.NeedsOrigin(wholeFilm), !want)
		r.Close()
	}
}
