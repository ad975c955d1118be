package gate

import (
	"encoding/json"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// record is what the store keeps of an object's gate.
type record struct {
	Key  Key    `json:"key,omitzero"`
	Salt string `json:"salt,omitempty"`
	// Owner is the viewer whose bytes a private object has.
	Owner string `json:"owner,omitempty"`
}

func recordOf(object *cachestore.Object) (r record) {
	if text := object.Gate(); text != "" && json.Unmarshal([]byte(text), &r) != nil {
		return record{}
	}
	return r
}

// Keep records an object's salt, and its key if that is valid. If the store fails, the object stays closed.
func Keep(object *cachestore.Object, salt string, key Key) {
	r := recordOf(object)
	r.Salt = salt
	if key.Valid() {
		r.Key = key
	}
	r.save(object)
}

func (r record) save(object *cachestore.Object) {
	if text, err := json.Marshal(r); err == nil {
		_ = object.SetGate(string(text))
	}
}

// SetOwner records a digest of the viewer whose bytes a private object has.
func SetOwner(object *cachestore.Object, viewer string) {
	r := recordOf(object)
	r.Owner = viewer
	r.save(object)
}

// OwnerOf returns what SetOwner was given, or "".
func OwnerOf(object *cachestore.Object) string { return recordOf(object).Owner }

// KeyOf returns the key that was kept, or else that of the held bytes. It is not valid if they are missing.
func KeyOf(object *cachestore.Object) Key {
	r := recordOf(object)
	if r.Key.Valid() {
		return r.Key
	}
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	public := object.Access() == cachestore.Public
	key, _ := Derive(object.Length(), r.Salt, func(span byterange.Span) (sample []byte, err error) {
		for span.Len() > 0 {
			chunk, data, err := object.ReadChunk(span.Start, buf)
			// A refused member could send bytes of its own, and so choose the key.
			if err != nil || !public && len(chunk.Receipt) > 0 {
				return nil, cachestore.ErrNotHeld
			}
			sample = append(sample, span.Within(chunks.SpanOf(chunk)).In(chunk.Start, data)...)
			span.Start = min(chunk.End, span.End)
		}
		return sample, nil
	})
	return key
}

// Admits reports whether a holder may give an object to a member that has sent a proof, which may be empty.
func Admits(object *cachestore.Object, proof, asker, holder string) bool {
	switch object.Access() {
	case cachestore.Public:
		return proof == "" || !Differs(object, proof, asker, holder)
	case cachestore.Gated:
		return proof != "" && KeyOf(object).Proves(proof, asker, holder)
	}
	return false
}

// Differs reports whether a proof shows that the asker's bytes are not the object's. A weak key is never confirmed or denied.
func Differs(object *cachestore.Object, proof, asker, holder string) bool {
	key := KeyOf(object)
	return key.Strong && !key.Proves(proof, asker, holder)
}
