package cachestore

import (
	"fmt"
	"slices"
	"testing"
)

func TestStoreOfSeveralBatchesOpensWhole(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, 1<<30)
	for i := range 2*loadBatch + 3 {
		s.keep(t, fmt.Sprint("video ", i), 100+i)
	}
	ids, usage := s.ids(), s.Usage()
	check(t, s.Close())

	s = open(t, dir, 1<<30)
	defer s.Close()
	if got := s.ids(); !slices.Equal(got, ids) || len(got) != 2*loadBatch+3 {
		t.Errorf("%d videos came back, of %d", len(got), len(ids))
	}
	if got := s.Usage(); got.Bytes != usage.Bytes {
		t.Errorf("usage is %+v, was %+v", got, usage)
	}
}
