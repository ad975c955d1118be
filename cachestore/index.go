package cachestore

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// The first byte of a key says what it is. docs/architecture.md lists the layouts.
const (
	videoPrefix  = 'v'
	objectPrefix = 'o'
	chunkPrefix  = 'c'
	notePrefix   = 'n'
	ownedPrefix  = 'w'
)

type videoRecord struct {
	Title    string    `json:"title"`
	Folder   string    `json:"folder"`
	Bytes    int64     `json:"bytes"`
	Length   int64     `json:"length"`
	Objects  int64     `json:"objects"`
	Reused   int64     `json:"reused"` // bytes served again after they were stored
	LastUsed time.Time `json:"last_used"`
	Shared   bool      `json:"shared,omitempty"`
	Pinned   bool      `json:"pinned,omitempty"`
	// An earlier release drops Summary when it rewrites the record, so it never leaves one that is out of date.
	Summary string `json:"summary,omitempty"`
}

type objectRecord struct {
	Video  string `json:"video"`
	File   string `json:"file"`
	Length int64  `json:"length"`
	Access Access `json:"access,omitempty"`
	Gate   string `json:"gate,omitempty"`
}

func videoKey(id string) []byte    { return append([]byte{videoPrefix}, id...) }
func objectKey(id ObjectID) []byte { return append([]byte{objectPrefix}, id[:]...) }
func chunksKey(id ObjectID) []byte { return append([]byte{chunkPrefix}, id[:]...) }

func chunkKey(id ObjectID, start int64) []byte {
	return binary.BigEndian.AppendUint64(chunksKey(id), uint64(start))
}

// noteKey hashes name, which may be a signed URL.
func noteKey(name string) []byte {
	sum := sha256.Sum256([]byte(name))
	return append([]byte{notePrefix}, sum[:]...)
}

// ownedKey lists key under a video, so that it can be removed with the video.
func ownedKey(video string, key []byte) []byte {
	sum := sha256.Sum256([]byte(video))
	return slices.Concat([]byte{ownedPrefix}, sum[:16], key)
}

const chunkValueHead = 4 + sha256.Size

func chunkValue(c Chunk) []byte {
	return slices.Concat(binary.BigEndian.AppendUint32(nil, uint32(c.Len())), c.Digest[:], c.Receipt)
}

// index is the store's records, in their keys and encodings.
type index struct{ *database }

// writeBatch is a list of changes, applied in order. A nil value deletes its key.
type writeBatch []struct{ key, value []byte }

func (e *writeBatch) set(key, value []byte) { *e = append(*e, struct{ key, value []byte }{key, value}) }
func (e *writeBatch) delete(key []byte)     { e.set(key, nil) }

func (e *writeBatch) setRecord(key []byte, record any) {
	value, _ := json.Marshal(record) // records hold only strings, numbers and times
	e.set(key, value)
}

// setOwned sets a key that goes when the video does.
func (e *writeBatch) setOwned(video string, key, value []byte) {
	e.set(ownedKey(video, key), []byte{})
	e.set(key, value)
}

// apply is atomic for an edit that fits one transaction, as all but removals do.
func (x index) apply(e writeBatch) error { return x.update(e.applyTo) }

func (e writeBatch) applyTo(db *badger.DB) error {
	if db.IsClosed() { // unlike Update, NewTransaction does not check, and in the end blocks for ever
		return badger.ErrDBClosed
	}
	txn := db.NewTransaction(true)
	defer func() { txn.Discard() }()
	for i := 0; i < len(e); i++ {
		var err error
		if e[i].value == nil {
			err = txn.Delete(e[i].key)
		} else {
			err = txn.Set(e[i].key, e[i].value)
		}
		if errors.Is(err, badger.ErrTxnTooBig) {
			err = txn.Commit()
			txn, i = db.NewTransaction(true), i-1
		}
		if err != nil {
			return err
		}
	}
	return txn.Commit()
}

func (x index) get(key []byte) (value []byte, ok bool) {
	err := x.view(func(txn *badger.Txn) error {
		item, err := txn.Get(key)
		if err == nil {
			value, err = item.ValueCopy(nil)
		}
		return err
	})
	return value, err == nil
}

// scan visits the keys under prefix, less that prefix. Both slices last only for the call.
func (x index) scan(prefix []byte, visit func(key, value []byte)) error {
	return x.view(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			err := it.Item().Value(func(value []byte) error {
				visit(it.Item().Key()[len(prefix):], value)
				return nil
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (x index) object(id ObjectID) (record objectRecord, ok bool) {
	value, ok := x.get(objectKey(id))
	return record, ok && json.Unmarshal(value, &record) == nil
}

// chunks returns an object's chunks. Any that cannot be read count as not held.
func (x index) chunks(id ObjectID) (list chunkList) {
	_ = x.scan(chunksKey(id), func(key, value []byte) {
		if len(key) != 8 || len(value) < chunkValueHead {
			return
		}
		start := int64(binary.BigEndian.Uint64(key))
		length := int64(binary.BigEndian.Uint32(value))
		if start >= 0 && length > 0 && length <= ChunkSize {
			list = append(list, heldChunk{Span: Span{start, start + length}, digest: [sha256.Size]byte(value[4:])})
		}
	})
	return list
}

// owned returns the keys of a video's objects and notes.
func (x index) owned(video string) (keys [][]byte, err error) {
	err = x.scan(ownedKey(video, nil), func(key, _ []byte) { keys = append(keys, slices.Clone(key)) })
	return keys, err
}

// objectIn returns the id in an object's key.
func objectIn(key []byte) (id ObjectID, ok bool) {
	if len(key) != 1+len(id) || key[0] != objectPrefix {
		return id, false
	}
	return ObjectID(key[1:]), true
}
