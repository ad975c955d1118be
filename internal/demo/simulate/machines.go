package simulate

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/eviction"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
)

const (
	// laptopsCountEvery is far rarer than a real client's count, which would take most of a simulation's time.
	laptopsCountEvery = day
	// playRate tells when a view ends, for the scheme that shares nothing before then. It is in bytes a second.
	playRate = 2e6 / 8
)

// machines is a campus of laptops and perhaps a gateway, under one scheme.
type machines struct {
	Campus
	scheme    Scheme
	now       time.Duration
	directory *coordinator.Model
	// disks are by user, and nil for one with no client. The gateway's is last.
	disks   []*disk
	gateway *disk
	demand  eviction.Demand
	// playing holds, in order of their ends, the views that will leave a whole video.
	playing []View
}

func newMachines(scheme Scheme, campus Campus, users int) *machines {
	m := &machines{Campus: campus, scheme: scheme, disks: make([]*disk, users+1)}
	if scheme != NoSharing {
		m.directory = coordinator.NewModel(campus.Seed, func(member string) bool {
			user := numberOf(member)
			return user == users || campus.Awake(user, m.now)
		})
	}
	for user := range users {
		if campus.adopts(user) {
			m.add(user, campus.Disk, laptopsCountEvery)
		}
	}
	if scheme == WithGateway {
		m.gateway = m.add(users, campus.Gateway, eviction.CountEvery)
	}
	return m
}

func (m *machines) add(number int, quota int64, countEvery time.Duration) *disk {
	d := &disk{member: strconv.Itoa(number), quota: quota, videos: map[int]*holding{}, directory: m.directory}
	if m.scheme == Potluck || m.scheme == WithGateway {
		d.countEvery = countEvery
	}
	m.disks[number] = d
	return d
}

func numberOf(member string) int {
	number, _ := strconv.Atoi(member) // add made it
	return number
}

// watch follows the miss path. Chunks are shared as they arrive and a claim
// makes a crowd fetch them once, so a view takes no time here.
func (m *machines) watch(v View) (uplink int64) {
	m.now = v.At
	m.finishPlaying()
	own := m.disks[v.User]
	if own == nil {
		own = m.gateway
	}
	if own == nil {
		return v.Watched
	}
	reached := min(max(own.held(v), v.OriginOnly), v.Watched)
	own.reuse(v, reached-v.OriginOnly)
	uplink = v.OriginOnly
	for m.directory != nil && reached < v.Watched {
		holder, copies := m.findHolder(own, v, reached)
		if holder == nil {
			break
		}
		sent := min(holder.held(v), v.Watched) - reached
		holder.reuse(v, sent)
		reached += sent
		if m.scheme != WholeVideos {
			uplink += int64(float64(sent) * audit.HighestRate(copies))
		}
	}
	if m.gateway != nil && own != m.gateway && v.Watched > own.held(v) {
		m.sendSpare(v)
	}
	m.keep(own, v)
	return uplink + v.Watched - reached
}

// findHolder looks for a holder of the byte at offset, as the miss path does. The directory knows videos, not formats or parts.
func (m *machines) findHolder(requester *disk, v View, offset int64) (holder *disk, copies int) {
	var avoid []string
	for range fetch.MaxLookups {
		found := m.directory.Lookup(requester.member, keyOf(v.Video), avoid)
		copies = max(copies, found.Copies)
		for _, named := range found.Holders {
			if holder := m.disks[numberOf(named.ID)]; holder.held(v) > offset {
				return holder, copies
			}
			avoid = append(avoid, named.ID)
		}
		if !found.More {
			return nil, copies
		}
	}
	if m.gateway != nil && m.gateway.held(v) > offset {
		return m.gateway, copies
	}
	return nil, copies
}

func (m *machines) sendSpare(v View) {
	if m.gateway.videos[v.Video] != nil || m.demand.See(uint64(v.Video), uint32(v.User)) {
		m.gateway.keep(v)
	}
}

func (m *machines) keep(own *disk, v View) {
	if m.scheme != WholeVideos {
		own.keep(v)
	} else if v.Watched == v.Length {
		v.At += time.Duration(min(float64(v.Length)/playRate, longestSeconds) * float64(time.Second))
		place, _ := slices.BinarySearchFunc(m.playing, v.At, func(other View, end time.Duration) int { return cmp.Compare(other.At, end) })
		m.playing = slices.Insert(m.playing, place, v)
	}
}

func (m *machines) finishPlaying() {
	for ; len(m.playing) > 0 && m.playing[0].At <= m.now; m.playing = m.playing[1:] {
		m.disks[m.playing[0].User].keep(m.playing[0])
	}
}
