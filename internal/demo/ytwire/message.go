// Package ytwire is the mock YouTube's own codec: protobuf, UMP framing and segment indexes.
// It shares no code with the cache, so that a mistake in either shows in the tests.
package ytwire

import (
	"encoding/binary"
	"errors"
	"slices"
)

// Wire types.
const (
	varintType  = 0
	fixed64Type = 1
	bytesType   = 2
	fixed32Type = 5
)

// ErrMalformed is for bytes that end too soon or follow no known form.
var ErrMalformed = errors.New("the bytes are malformed")

// Field is a number, or a run of bytes.
type Field struct {
	Number int
	kind   uint64
	value  int64
	data   []byte
}

// Message is a protobuf message, in the order in which it is written.
type Message []Field

// Int returns a varint field.
func Int(number int, value int64) Field { return Field{Number: number, value: value} }

// Text returns a field of text or bytes.
func Text(number int, text string) Field {
	return Field{Number: number, kind: bytesType, data: []byte(text)}
}

// Nested returns a field that holds a message.
func Nested(number int, fields ...Field) Field { return Text(number, string(Message(fields).Encode())) }

// Encode returns the wire form.
func (m Message) Encode() (out []byte) {
	for _, f := range m {
		out = binary.AppendUvarint(out, uint64(f.Number)<<3|f.kind)
		switch f.kind {
		case varintType:
			out = binary.AppendUvarint(out, uint64(f.value))
		case bytesType:
			out = binary.AppendUvarint(out, uint64(len(f.data)))
		}
		out = append(out, f.data...)
	}
	return out
}

// Parse reads every field, in any order, as a server does.
func Parse(data []byte) (m Message, err error) {
	next := func() uint64 {
		value, size := binary.Uvarint(data)
		if size <= 0 {
			err = ErrMalformed
		}
		data = data[max(size, 0):]
		return value
	}
	for len(data) > 0 {
		tag, size := next(), uint64(0)
		f := Field{Number: int(tag >> 3), kind: tag & 7}
		switch f.kind {
		case varintType:
			f.value = int64(next())
		case bytesType:
			size = next()
		case fixed64Type:
			size = 8
		case fixed32Type:
			size = 4
		default:
			err = ErrMalformed
		}
		if err != nil || size > uint64(len(data)) {
			return nil, ErrMalformed
		}
		f.data, data = data[:size], data[size:]
		m = append(m, f)
	}
	return m, nil
}

// ParseInOnePass reads as YouTube's web player does: it never sees a field that follows one with a higher number.
func ParseInOnePass(data []byte) (seen Message) {
	m, _ := Parse(data) // the player makes nothing of a malformed message
	for _, f := range m {
		if len(seen) == 0 || f.Number >= seen[len(seen)-1].Number {
			seen = append(seen, f)
		}
	}
	return seen
}

// With returns the message with fields replaced or added, each in its place by number.
func (m Message) With(fields ...Field) Message {
	m = slices.Clone(m)
	for _, f := range fields {
		place, present := slices.BinarySearchFunc(m, f.Number, func(each Field, number int) int { return each.Number - number })
		if present {
			m[place] = f
		} else {
			m = slices.Insert(m, place, f)
		}
	}
	return m
}

func (m Message) first(number int) Field {
	if i := slices.IndexFunc(m, func(f Field) bool { return f.Number == number }); i >= 0 {
		return m[i]
	}
	return Field{}
}

// Has reports whether all of the fields are present.
func (m Message) Has(numbers ...int) bool {
	return !slices.ContainsFunc(numbers, func(number int) bool { return m.first(number).Number == 0 })
}

// Int returns a varint field, or 0.
func (m Message) Int(number int) int64 { return m.first(number).value }

// Text returns a field of text or bytes, or "".
func (m Message) Text(number int) string { return string(m.first(number).data) }

// Child returns the message in a field, which is empty if it is absent or malformed.
func (m Message) Child(number int) Message {
	child, _ := Parse(m.first(number).data)
	return child
}

// Children returns the messages in a repeated field.
func (m Message) Children(number int) (children []Message) {
	for _, f := range m {
		if f.Number == number {
			children = append(children, Message{f}.Child(number))
		}
	}
	return children
}
