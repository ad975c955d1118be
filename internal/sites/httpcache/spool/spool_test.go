package spool

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"golang.org/x/sync/semaphore"
)

func TestSpoolPastItsLimitStoresNothingAndCutsOnlyALaggard(t *testing.T) {
	content, budget := bytes.Repeat([]byte("0123456789"), 100), semaphore.NewWeighted(1000)
	var endings []bool
	s := &Spool{
		Source: io.NopCloser(iotest.OneByteReader(bytes.NewReader(content))), Length: -1, Limit: 100, Budget: budget,
		Ended: func(_ []byte, whole bool) { endings = append(endings, whole) },
	}
	leader, laggard := s.Join(), s.Join()

	got, err := io.ReadAll(leader)

	if !bytes.Equal(got, content) || err != nil || len(s.data) > 101 {
		t.Errorf("the leader got %d bytes and %v, and %d are in memory", len(got), err, len(s.data))
	}
	if _, err := io.ReadAll(laggard); !errors.Is(err, errLeftBehind) {
		t.Errorf("the laggard got %v", err)
	}
	if len(endings) != 1 || endings[0] || s.Join() != nil || !budget.TryAcquire(1000) {
		t.Errorf("it ended as %v, and must be closed to others with its budget returned", endings)
	}
}
