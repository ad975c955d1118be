package protocol

import (
	"errors"
	"net/http"
)

// Error is an error that travels between members as an HTTP status.
type Error struct {
	Status int
	Text   string
}

func (e Error) Error() string { return e.Text }

// The errors that have a status of their own.
var (
	ErrNotFound  = Error{http.StatusNotFound, "there is no such file"}
	ErrNotShared = Error{http.StatusGone, "only the origin serves this file"}
	ErrChanged   = Error{http.StatusConflict, "the file has changed"}
	ErrForbidden = Error{http.StatusForbidden, "the caller has no such place in this crowd's tree"}
)

// ErrCorrupt is for bytes that do not match their signed metadata.
var ErrCorrupt = errors.New("the bytes are not those that the origin sealed")

// StatusOf returns the status of an Error, or zero for any other error.
func StatusOf(err error) int {
	e, _ := errors.AsType[Error](err)
	return e.Status
}

// IsFinal reports whether asking another member for a file would end the same way.
func IsFinal(err error) bool {
	status := StatusOf(err)
	return status == ErrNotFound.Status || status == ErrNotShared.Status || status == ErrChanged.Status
}
