// Package har reads HTTP Archives, as browsers' developer tools save them, in bounded memory.
// An archive is full of secrets, so no error quotes it.
package har

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/potluck-cache/potluck/internal/base/textfile"
)

// The limits. A file's size and its number of entries have none.
const (
	// MaxString is about how much is kept of any text, such as a body, as the file spells it.
	MaxString = 256 << 10
	// MaxValue bounds one request or response, once its strings are cut.
	MaxValue = 4 << 20
	MaxDepth = 1000
)

const howToSave = "save it from the Network panel of the browser's developer tools"

var (
	// ErrTruncated comes after the entries that are whole.
	ErrTruncated = errors.New("the file ends early: wait until the browser has saved it, or save it again")
	// ErrNotHAR is for a file of another kind.
	ErrNotHAR = errors.New("it is not a HAR file: " + howToSave)

	errEmpty      = errors.New("the file is empty: " + howToSave)
	errCompressed = errors.New("it is compressed: unpack it, and give the .har file inside")
	errTooDeep    = errors.New("too deep")
	errShape      = errors.New("unexpected shape")
)

// Archive is what a file says beside its entries.
type Archive struct {
	// Creator is the program that wrote it. Chromium calls itself WebInspector.
	Creator string
	// Entries counts them all, those that were left out too.
	Entries int
}

// Read shows visit each request to an http or https URL, in the file's order.
func Read(file io.Reader, visit func(Entry)) (Archive, error) {
	source := bufio.NewReaderSize(textfile.Stream(file), 64<<10)
	start, err := source.Peek(2)
	switch {
	case err != nil && err != io.EOF:
		return Archive{}, err
	case len(start) == 0:
		return Archive{}, errEmpty
	case bytes.Equal(start, []byte("PK")), start[0] == 0x1f:
		return Archive{}, errCompressed
	}
	r := &reader{input: &clipper{source: source}, visit: visit}
	r.decoder = json.NewDecoder(r.input)
	r.decoder.UseNumber()
	err = r.object(r.rootMember)
	return r.archive, r.explain(err)
}

type reader struct {
	input   *clipper
	decoder *json.Decoder
	visit   func(Entry)

	archive            Archive
	sawLog, sawEntries bool
}

func (r *reader) explain(err error) error {
	_, syntax := errors.AsType[*json.SyntaxError](err)
	_, mistyped := errors.AsType[*json.UnmarshalTypeError](err)
	malformed := syntax || mistyped || errors.Is(err, errShape)
	ended := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	place := r.archive.Entries + 1
	switch {
	case ended && r.sawLog:
		return ErrTruncated
	case !r.sawEntries && (err == nil || ended || malformed):
		return ErrNotHAR
	case malformed:
		return fmt.Errorf("it is damaged at entry %d: save it again, and do not edit it", place)
	case errors.Is(err, errValueTooLarge):
		return fmt.Errorf("entry %d has over %d MiB beside its bodies, which is the limit: %s", place, MaxValue>>20, howToSave)
	case errors.Is(err, errTooDeep):
		return fmt.Errorf("entry %d is nested over %d deep, which is the limit: %s", place, MaxDepth, howToSave)
	}
	return err
}

func (r *reader) rootMember(name string) error {
	if name != "log" {
		return r.skip()
	}
	r.sawLog = true
	return r.object(r.logMember)
}

func (r *reader) logMember(name string) error {
	switch name {
	case "creator":
		var creator struct{ Name string }
		r.renew()
		err := r.decoder.Decode(&creator)
		r.archive.Creator = creator.Name
		return err
	case "entries":
		return r.entries()
	}
	return r.skip()
}

func (r *reader) entries() error {
	if err := r.expect('['); err != nil {
		return err
	}
	r.sawEntries = true
	for r.decoder.More() {
		if err := r.entry(); err != nil {
			return err
		}
		r.archive.Entries++
	}
	return r.expect(']')
}

// entry goes member by member, because Chromium puts all of a WebSocket's messages in one.
func (r *reader) entry() error {
	var saved savedEntry
	err := r.object(func(name string) error {
		r.renew()
		switch name {
		case "request":
			return r.decoder.Decode(&saved.request)
		case "response":
			return r.decoder.Decode(&saved.response)
		case "_fromCache":
			saved.fromCache = true
		}
		return r.skip()
	})
	if err != nil {
		return err
	}
	if entry, ok := saved.entry(); ok {
		r.visit(entry)
	}
	return nil
}

// object calls member with each name, to read its value.
func (r *reader) object(member func(name string) error) error {
	if err := r.expect('{'); err != nil {
		return err
	}
	for r.decoder.More() {
		token, err := r.token()
		if err != nil {
			return err
		}
		name, _ := token.(string)
		if err := member(name); err != nil {
			return err
		}
	}
	return r.expect('}')
}

// skip passes over a value of any size.
func (r *reader) skip() error {
	for depth := 0; depth <= MaxDepth; {
		token, err := r.token()
		if err != nil {
			return err
		}
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		}
		if depth == 0 {
			return nil
		}
	}
	return errTooDeep
}

func (r *reader) expect(delimiter json.Delim) error {
	token, err := r.token()
	if err == nil && token != delimiter {
		return errShape
	}
	return err
}

func (r *reader) token() (json.Token, error) {
	r.renew()
	return r.decoder.Token()
}

func (r *reader) renew() { r.input.allowance = MaxValue }
