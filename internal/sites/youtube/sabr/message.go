// Package sabr speaks YouTube's server-driven streaming. It reads the messages,
// and a Session decides, with no I/O and no clock of its own, which requests
// of one playback the cache may answer and with which segments.
package sabr

import (
	"cmp"
	"errors"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// maxFields bounds one message. A request has a few dozen.
const maxFields = 4096

var errMalformed = errors.New("the bytes are not a protobuf message")

// Message is a protobuf message with every field in its order and spelling, known or not.
type Message []Field

// Field is one field. Its value is as it was on the wire, a length prefix included.
type Field struct {
	Number protowire.Number
	Type   protowire.Type
	value  []byte
}

// Parse reads one level of a message. The result refers to data.
func Parse(data []byte) (m Message, err error) {
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 || len(m) == maxFields {
			return nil, errMalformed
		}
		_, _, tagSize := protowire.ConsumeTag(data)
		m = append(m, Field{number, kind, data[tagSize:size:size]})
		data = data[size:]
	}
	return m, nil
}

// Int returns a varint field.
func Int(number protowire.Number, value int64) Field {
	return Field{number, protowire.VarintType, protowire.AppendVarint(nil, uint64(value))}
}

// Bytes returns a field of bytes or text.
func Bytes[Value ~string | ~[]byte](number protowire.Number, value Value) Field {
	return Field{number, protowire.BytesType, protowire.AppendBytes(nil, []byte(value))}
}

// Nested returns a field that holds a message.
func Nested(number protowire.Number, fields ...Field) Field {
	return Bytes(number, Message(fields).Encode())
}

// Encode returns the wire form, with the fields in ascending order. The web player reads a message
// in one pass, misses a field that follows a higher number, and freezes.
func (m Message) Encode() (data []byte) {
	for _, f := range slices.SortedStableFunc(slices.Values(m), func(a, b Field) int { return cmp.Compare(a.Number, b.Number) }) {
		data = append(protowire.AppendTag(data, f.Number, f.Type), f.value...)
	}
	return data
}

// Has reports whether any of the fields is present. In proto2 that differs from being zero.
func (m Message) Has(numbers ...protowire.Number) bool {
	return slices.ContainsFunc(m, func(f Field) bool { return slices.Contains(numbers, f.Number) })
}

// Only returns the given fields.
func (m Message) Only(numbers ...protowire.Number) Message {
	return slices.DeleteFunc(slices.Clone(m), func(f Field) bool { return !slices.Contains(numbers, f.Number) })
}

// Without returns all but the given fields.
func (m Message) Without(numbers ...protowire.Number) Message {
	return slices.DeleteFunc(slices.Clone(m), func(f Field) bool { return slices.Contains(numbers, f.Number) })
}

// With returns the message with fields replaced or added.
func (m Message) With(fields ...Field) Message {
	for _, f := range fields {
		m = append(m.Without(f.Number), f)
	}
	return m
}

// Int returns a varint field, or 0. As in protobuf, the last occurrence counts.
func (m Message) Int(number protowire.Number) int64 {
	for _, f := range slices.Backward(m) {
		if f.Number == number && f.Type == protowire.VarintType {
			value, _ := protowire.ConsumeVarint(f.value)
			return int64(value)
		}
	}
	return 0
}

// Text returns a field of bytes or text, or "".
func (m Message) Text(number protowire.Number) string {
	for _, f := range slices.Backward(m) {
		if f.Number == number && f.Type == protowire.BytesType {
			return string(f.payload())
		}
	}
	return ""
}

func (f Field) payload() []byte {
	payload, _ := protowire.ConsumeBytes(f.value)
	return payload
}

// Children returns the messages in a repeated field.
func (m Message) Children(number protowire.Number) (children []Message, err error) {
	for _, f := range m.Only(number) {
		if f.Type != protowire.BytesType {
			return nil, errMalformed
		}
		child, err := Parse(f.payload())
		if err != nil {
			return nil, err
		}
		children = append(children, child)
	}
	return children, nil
}

// Child returns the message in a field, which is empty if the field is absent.
func (m Message) Child(number protowire.Number) (Message, error) {
	children, err := m.Children(number)
	return slices.Concat(children...), err // repeats of a single field are merged
}
