package httpserve

import (
	"errors"
	"net/http"
)

// ErrCut says that a handler aborted its answer.
var ErrCut = errors.New("the answer was cut short")

// Unaborted runs a handler's code outside a server, and returns the abort of its answer as ErrCut.
func Unaborted(run func()) (err error) {
	defer func() {
		if cause := recover(); cause == http.ErrAbortHandler {
			err = ErrCut
		} else if cause != nil {
			panic(cause)
		}
	}()
	run()
	return nil
}
