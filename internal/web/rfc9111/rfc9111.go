// Package rfc9111 is the rules of a shared HTTP cache, as pure functions: what may be stored
// (Storable), when it may be reused (Reuse), and how it is validated and chosen by Vary.
package rfc9111

import (
	"maps"
	"net/http"
	"time"
)

// Reason names a decision. It is a token, so that Cache-Status can show it.
type Reason string

// Why a response may not be stored.
const (
	NoStore       Reason = "no-store"
	Private       Reason = "private"
	Authorization Reason = "authorization"
	StatusCode    Reason = "status"
	VariesByAll   Reason = "vary-star"
)

// Why a stored response may be used.
const (
	Fresh                Reason = "fresh"
	Collapsed            Reason = "collapsed"
	MaxStale             Reason = "max-stale"
	StaleWhileRevalidate Reason = "stale-while-revalidate"
	StaleIfError         Reason = "stale-if-error"
	Disconnected         Reason = "disconnected"
)

// Why the origin must be asked.
const (
	Stale   Reason = "stale"
	NoCache Reason = "no-cache"
	Live    Reason = "live"
	Reload  Reason = "reload"
)

// Response is a stored response, less its body. Its fields' names are part of the store's format.
type Response struct {
	Code   int
	Header http.Header
	// By the wall clock, which goes on while a laptop sleeps.
	Requested, Received time.Time
}

// Updated returns the response with the fields of a newer one about the same body (§3.2).
func (r Response) Updated(newer Response) Response {
	fields := newer.Header.Clone()
	for _, aboutTheBytes := range []string{"Content-Length", "Content-Encoding", "Content-Range", "Etag"} {
		fields.Del(aboutTheBytes)
	}
	header := r.Header.Clone()
	header.Del("Age")
	maps.Copy(header, fields)
	return Response{Code: r.Code, Header: header, Requested: newer.Requested, Received: newer.Received}
}

// statedAge is what the caches before this one said.
func (r Response) statedAge() time.Duration {
	if ages := List(r.Header, "Age"); len(ages) > 0 {
		return deltaSeconds(ages[0])
	}
	return 0
}

func (r Response) date() time.Time {
	if date, ok := dateOf(r.Header, "Date"); ok {
		return date
	}
	return r.Received
}
