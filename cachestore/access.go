package cachestore

// Access says which members may have an object of a shared video.
type Access uint8

// The levels, from the widest.
const (
	// Public is for any member.
	Public Access = iota
	// Gated is for members that show that the origin has allowed them.
	Gated
	// Private is for none.
	Private
)

// Access returns the object's level.
func (o *Object) Access() Access { return o.currentRecord().Access }

// Length returns the size of the whole object.
func (o *Object) Length() int64 { return o.currentRecord().Length }

// Gate returns the text last given to SetGate.
func (o *Object) Gate() string { return o.currentRecord().Gate }

// Widen opens the object to a wider level. A narrower one changes nothing.
func (o *Object) Widen(to Access) error {
	return o.changeRecord(func(r *objectRecord) { r.Access = min(r.Access, to) })
}

// SetGate keeps, for as long as the object, a short text by which members' requests for it are checked.
func (o *Object) SetGate(text string) error {
	return o.changeRecord(func(r *objectRecord) { r.Gate = text })
}

func (o *Object) currentRecord() objectRecord {
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	return o.record
}

func (o *Object) changeRecord(change func(*objectRecord)) error {
	o.video.mu.Lock()
	defer o.video.mu.Unlock()
	next := o.record
	change(&next)
	if next == o.record {
		return nil
	}
	if o.saved && !o.removed {
		var e writeBatch
		e.setRecord(objectKey(o.id), next)
		if err := o.store.index.apply(e); err != nil {
			return err
		}
		o.unload()
	}
	// Only these change, since the others are read with no lock.
	o.record.Access, o.record.Gate = next.Access, next.Gate
	return nil
}
