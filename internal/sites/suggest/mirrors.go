package suggest

import (
	"cmp"
	"slices"

	"github.com/potluck-cache/potluck/internal/media/mediatype"
)

// maxMirrors bounds the hosts of one site. With maxSites, it keeps a suggestion within what a config may hold.
const (
	maxMirrors = 16
	maxSites   = 32
)

// sitesIn groups the requests by host, and joins hosts that gave the same file. Those with the most media come first.
func sitesIn(recordings []*Recording) (sites []*site) {
	var known secrets
	var media [][]*request
	for _, r := range recordings {
		known = append(known, r.credentials)
		media = append(media, slices.DeleteFunc(slices.Clone(r.requests), func(q *request) bool { return q.kind != mediatype.Media }))
	}
	pairs := pairsAmong(media)
	byHost := groupHosts(recordings, pairs, known)
	for _, r := range recordings {
		for _, q := range r.requests {
			s := byHost[q.host]
			if !slices.Contains(sites, s) {
				sites = append(sites, s)
			}
			if q.kind == mediatype.Media {
				s.media = append(s.media, q)
			} else {
				s.manifests = append(s.manifests, q)
			}
		}
	}
	for _, p := range pairs {
		if s := byHost[p.a.host]; s == byHost[p.b.host] {
			s.pairs = append(s.pairs, p)
		}
	}
	slices.SortStableFunc(sites, func(a, b *site) int { return cmp.Compare(b.received(), a.received()) })
	sites = sites[:min(len(sites), maxSites)]
	for _, s := range sites {
		s.nameHosts()
	}
	return sites
}

func groupHosts(recordings []*Recording, pairs []pair, known secrets) map[string]*site {
	byHost := map[string]*site{}
	byKey := map[string]*site{}
	for _, r := range recordings {
		for host := range r.perHost {
			key := host
			if p, ok := mirroredProfile(host); ok {
				key = p.Hosts[0]
			}
			if byKey[key] == nil {
				byKey[key] = &site{secrets: known, attempts: map[string]bool{}}
			}
			if byHost[host] == nil {
				byHost[host] = byKey[key]
				byKey[key].hosts = append(byKey[key].hosts, host)
			}
		}
	}
	for _, p := range pairs {
		a, b := byHost[p.a.host], byHost[p.b.host]
		if a == b || !p.mayBeMirrored() || len(a.hosts)+len(b.hosts) > maxMirrors || disagree(recordings, p.a.host, p.b.host) {
			continue
		}
		a.hosts = append(a.hosts, b.hosts...)
		for _, host := range b.hosts {
			byHost[host] = a
		}
	}
	return byHost
}

// mayBeMirrored tells mirrors from two sites to which one file was uploaded: their paths differ only in numbers and tokens.
func (p pair) mayBeMirrored() bool {
	a, b := partsOf(p.a), partsOf(p.b)
	for i := range a {
		if a[i] != b[i] && !(looksRandom(a[i]) && looksRandom(b[i])) && !digits.MatchString(a[i]+b[i]) {
			return false
		}
	}
	return p.a.URL.Scheme == p.b.URL.Scheme
}

// disagree reports whether two hosts gave different files at one path and query.
func disagree(recordings []*Recording, one, other string) bool {
	seen := map[string]*request{}
	for _, r := range recordings {
		for _, q := range r.requests {
			if q.kind != mediatype.Media || q.host != one && q.host != other {
				continue
			}
			if earlier := seen[q.URL.RequestURI()]; earlier != nil && earlier.host != q.host && differ(earlier, q) {
				return true
			}
			seen[q.URL.RequestURI()] = q
		}
	}
	return false
}

func (s *site) received() (bytes int64) {
	for _, q := range s.media {
		bytes += q.Received
	}
	return bytes
}

// nameHosts sets the rule's host and mirrors. A host's name may itself be a viewer's token.
func (s *site) nameHosts() {
	slices.Sort(s.hosts)
	secret := slices.ContainsFunc(s.hosts, s.secrets.inHost)
	pool, pooled := poolOf(s.hosts, s.secrets)
	profile, mirrored := mirroredProfile(s.hosts[0])
	switch {
	case mirrored:
		s.rule.Host = profile.Hosts[0]
	case pooled && (secret || len(s.hosts) > 1):
		s.rule.Host = pool
		if !secret && isNode(s.hosts[0]) {
			s.rule.Host = s.hosts[0]
		}
		s.rule.Mirrors = []string{"*." + pool}
		s.explain("mirrors", "Viewers are sent to different hosts of this pool for the same file.")
	case secret:
		s.media = nil
		s.manifests = nil
		s.note("A host is left out, because its name holds a viewer's token and no safe pattern covers it.")
	case len(s.hosts) > 1:
		s.rule.Host = s.hosts[0]
		s.rule.Mirrors = s.hosts[1:]
		s.explain("mirrors", "The same file came from these hosts too. Add any others that viewers are sent to.")
	default:
		s.rule.Host = s.hosts[0]
	}
}
