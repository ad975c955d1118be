package origin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// HLS Content Steering (RFC 8216's second edition). The master playlist has one
// pathway, the origin's. Each surrogate is a clone of it, which the steering
// manifest brings, so a player that started before the crowd can be moved too.

const (
	originPathway = "origin"
	// backupPathways are offered beside the viewer's own, for it to fail over to.
	backupPathways = 2
	// steeringReports is how many report intervals a steering manifest lasts.
	steeringReports = 4
)

type steeringManifest struct {
	Version  int            `json:"VERSION"`
	TTL      int            `json:"TTL"`
	Priority []string       `json:"PATHWAY-PRIORITY"`
	Clones   []pathwayClone `json:"PATHWAY-CLONES,omitempty"`
}

type pathwayClone struct {
	BaseID      string `json:"BASE-ID"`
	ID          string `json:"ID"`
	Replacement struct {
		// Whole URIs, because HOST cannot change the port or the path.
		Variants   map[string]string `json:"PER-VARIANT-URIS"`
		Renditions map[string]string `json:"PER-RENDITION-URIS,omitempty"`
	} `json:"URI-REPLACEMENT"`
}

// stableID returns the attribute that names a variant or a rendition, and its value, which is made up if the playlist has none.
func stableID(ref *manifest.Reference) (attribute, id string) {
	switch ref.Tag {
	case manifest.VariantTag, manifest.TrickTag:
		attribute = "STABLE-VARIANT-ID"
	case manifest.RenditionTag:
		attribute = "STABLE-RENDITION-ID"
	default:
		return "", ""
	}
	id = ref.Attributes[attribute]
	if id == "" {
		id = protocol.Digest([]byte(ref.URI))[:12]
	}
	return attribute, id
}

// withContentSteering leaves alone a playlist that has pathways of its own.
func withContentSteering(master []byte, path string) []byte {
	if bytes.Contains(master, []byte("PATHWAY-ID")) || bytes.Contains(master, []byte("#EXT-X-CONTENT-STEERING")) {
		return master
	}
	edited := manifest.EditHLS(master, func(ref *manifest.Reference) {
		var added []string
		if attribute, id := stableID(ref); attribute != "" && ref.Attributes[attribute] == "" {
			added = append(added, fmt.Sprintf("%s=%q", attribute, id))
		}
		if ref.Tag == manifest.VariantTag || ref.Tag == manifest.TrickTag {
			added = append(added, fmt.Sprintf("PATHWAY-ID=%q", originPathway))
		}
		ref.Add = strings.Join(added, ",")
	})
	first, rest, _ := bytes.Cut(edited, []byte("#EXTM3U"))
	serverURI := protocol.SteeringPath + "?master=" + url.QueryEscape(path)
	tag := fmt.Sprintf("#EXTM3U\n#EXT-X-CONTENT-STEERING:SERVER-URI=%q,PATHWAY-ID=%q", serverURI, originPathway)
	return slices.Concat(first, []byte(tag), rest)
}

// serveSteeringManifest keeps a player on the pathway that it says it is on, while that has room.
func (req request) serveSteeringManifest() {
	o := req.origin
	protocol.AllowCORS(req.w.Header(), req.r)
	req.w.Header().Set("Cache-Control", "no-store")
	query := req.r.URL.Query()
	master := o.catalog.Manifest(req.r.Context(), protocol.CleanPath(query.Get("master")))
	if master == nil || len(master.Variants) == 0 {
		http.Error(req.w, "The master parameter must be the path of a master playlist.", http.StatusNotFound)
		return
	}
	current := strings.Trim(query.Get("_HLS_pathway"), `"`)
	first := req.pickServer(current)
	if len(req.topology.surrogates()) > 0 && pathwayID(first) != current {
		// The charge lasts until the reports show this viewer there.
		req.charge(first, float64(master.Variants[0].Bandwidth)/8*o.egress.Window(0).Seconds(), 0)
	}
	steering := steeringManifest{Version: 1, TTL: int(math.Ceil(steeringReports * o.Interval.Seconds()))}
	for _, s := range req.pathways(first) {
		steering.Priority = append(steering.Priority, pathwayID(s))
		if s != nil {
			steering.Clones = append(steering.Clones, clonePathway(s.ID, protocol.SurrogateBase(s.URL, o.id()), master))
		}
	}
	req.w.Header().Set("Content-Type", "application/json")
	json.NewEncoder(o.egress.Writer(req.w, req.r)).Encode(steering)
}

// pathways lists first, a few other surrogates at random, and the origin. Nil is the origin.
func (req request) pathways(first *surrogate) []*surrogate {
	var others []*surrogate
	for _, s := range req.topology.surrogates() {
		if s != first && req.origin.isAvailable(s) {
			others = append(others, s)
		}
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	servers := append([]*surrogate{first}, others[:min(len(others), backupPathways)]...)
	if first != nil {
		servers = append(servers, nil)
	}
	return servers
}

func pathwayID(s *surrogate) string {
	if s == nil {
		return originPathway
	}
	return s.ID
}

func clonePathway(id, base string, master *catalog.Manifest) pathwayClone {
	clone := pathwayClone{BaseID: originPathway, ID: id}
	clone.Replacement.Variants = map[string]string{}
	clone.Replacement.Renditions = map[string]string{}
	manifest.EditHLS(master.Text, func(ref *manifest.Reference) {
		uris := clone.Replacement.Variants
		if ref.Tag == manifest.RenditionTag {
			uris = clone.Replacement.Renditions
		}
		_, stable := stableID(ref)
		path := catalog.Resolve(master.Path, ref.URI)
		if stable != "" && path != "" {
			uris[stable] = protocol.FileURL(base, path)
		}
	})
	return clone
}
