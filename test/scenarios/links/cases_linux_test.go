package links

import (
	"slices"
	"time"
)

const ms = time.Millisecond

var (
	wifi       = shape{rate: 200 * mbit, rtt: 4 * ms}
	idleUplink = shape{rate: 50 * mbit, rtt: 30 * ms}
	fastUplink = shape{rate: 1000 * mbit, rtt: 30 * ms}
	// nearUplink leads to a CDN in the same town. It has written much of a file before a client can cancel.
	nearUplink = shape{rate: 1000 * mbit, rtt: 2 * ms}
)

// holder is a laptop that has the whole of one rendition before the viewers come.
type holder struct {
	link      shape
	rendition int
	flags     []string
}

// firstFetcher is a viewer who starts before the others, and is not judged.
type firstFetcher struct {
	link shape
	// fromOrigin, if set, replaces the uplink for this viewer alone.
	fromOrigin shape
}

// linkCase is a campus, what its viewers play, and the bounds that are its own.
type linkCase struct {
	name      string
	uplink    shape
	http1     bool // at the origin
	isolation isolation
	gateway   bool
	holders   []holder
	first     *firstFetcher
	viewers   int // on wifi, all starting at once
	rendition int
	// file has the viewers download one file. That needs the processors, so the case runs alone.
	file bool

	// maxCopies bounds what the origin writes, in copies of what one viewer plays.
	maxCopies float64
	// maxSlowdown bounds the time spent fetching segments, as a multiple of direct's.
	maxSlowdown float64
}

var linkCases = []linkCase{
	{
		name: "1-slow-peer", uplink: shape{rate: 1500 * kbit, rtt: 200 * ms}, viewers: 1, rendition: standard, maxCopies: 0.05,
		holders: []holder{{link: shape{rate: 5 * mbit, rtt: 4 * ms}, rendition: standard}},
	},
	cappedHolder("2-capped-holder", standard),
	cappedHolder("2-capped-below-video", high),
	{
		name: "3-dozing-peer", uplink: shape{rate: 3 * mbit, rtt: 200 * ms}, viewers: 1, rendition: standard, maxCopies: 0.05,
		holders: []holder{{link: shape{rate: 30 * mbit, rtt: 86 * ms, dozes: true}, rendition: standard}},
	},
	{
		name: "4-other-rendition", uplink: shape{rate: 200 * mbit, rtt: 300 * ms}, viewers: 1, rendition: standard, maxSlowdown: 1.1,
		holders: []holder{{link: wifi, rendition: low}},
	},
	isolatedClass("5-firewall-gateway", firewall, true, 1.3),
	isolatedClass("5-firewall-master", firewall, false, 1.5),
	isolatedClass("5-isolation-gateway", clientIsolation, true, 1.3),
	isolatedClass("5-isolation-master", clientIsolation, false, 1.5),
	{
		name: "6-first-on-slow-wifi", uplink: idleUplink, viewers: 1, rendition: standard,
		first: &firstFetcher{link: shape{rate: 128 * kbit, rtt: 4 * ms}},
	},
	{
		name: "6-first-on-slow-route", uplink: idleUplink, viewers: 1, rendition: standard,
		first: &firstFetcher{link: wifi, fromOrigin: shape{rate: 128 * kbit, rtt: 30 * ms}},
	},
	{
		name: "7-one-holder-in-40", uplink: idleUplink, viewers: 1, rendition: standard, maxCopies: 0.05,
		holders: slices.Insert(slices.Repeat([]holder{{link: wifi, rendition: low}}, 39), 20, holder{link: wifi, rendition: standard}),
	},
	{name: "8-cold-file-http1", uplink: nearUplink, http1: true, viewers: 16, rendition: standard, file: true, maxCopies: 1.1},
	{name: "8-cold-file-http2", uplink: nearUplink, viewers: 16, rendition: standard, file: true, maxCopies: 1.1},
}

func cappedHolder(name string, rendition int) linkCase {
	capped := holder{link: wifi, rendition: rendition, flags: []string{"--max-upload", "3Mbit"}}
	return linkCase{name: name, uplink: idleUplink, viewers: 1, rendition: rendition, holders: []holder{capped}}
}

func isolatedClass(name string, isolation isolation, gateway bool, maxCopies float64) linkCase {
	return linkCase{
		name: name, uplink: fastUplink, isolation: isolation, gateway: gateway, viewers: 8, rendition: standard, maxCopies: maxCopies,
	}
}
