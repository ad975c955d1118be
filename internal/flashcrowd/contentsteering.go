package flashcrowd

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

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// HLS Content Steering (RFC 8216's second edition). The master playlist has one
// pathway, the origin's. Each surrogate is a clone of it, which the steering
// manifest brings, so a player that started before the crowd can be moved too.

const (
	steeringPath  = ownFolder + "steering.json"
	originPathway = "origin"
	// sparePathways are offered beside the viewer's own, for it to fail over to.
	sparePathways = 2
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
		id = digestOf([]byte(ref.URI))[:12]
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
	tag := fmt.Sprintf("#EXTM3U\n#EXT-X-CONTENT-STEERING:SERVER-URI=\"%s?master=%s\",PATHWAY-ID=%q", steeringPath, url.QueryEscape(path), originPathway)
	return slices.Concat(first, []byte(tag), rest)
}

// sendSteeringManifest keeps a player on the pathway that it says it is on, while that has room.
func (v visit) sendSteeringManifest() {
	allowAnyPage(v.w.Header(), v.r)
	v.w.Header().Set("Cache-Control", "no-store")
	query := v.r.URL.Query()
	master := v.catalog.index(v.r.Context(), cleanPath(query.Get("master")))
	if master == nil || len(master.variants) == 0 {
		http.Error(v.w, "The master parameter must be the path of a master playlist.", http.StatusNotFound)
		return
	}
	steering := steeringManifest{Version: 1, TTL: int(math.Ceil(steeringReports * v.Interval.Seconds()))}
	current := strings.Trim(query.Get("_HLS_pathway"), `"`)
	first := v.choose(current)
	if len(v.shape.members) > 0 && (first == nil && current != originPathway || first != nil && first.ID != current) {
		// Until the reports show this viewer there.
		v.charge(first, float64(master.variants[0].bandwidth)/8*v.outlet.spread(0).Seconds(), 0)
	}
	others := slices.DeleteFunc(slices.Clone(v.shape.members), func(r *recruit) bool { return r == first || r.gone.Load() || !v.reachableByName(r.member) })
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	for _, r := range slices.Concat([]*recruit{first}, others[:min(len(others), sparePathways)]) {
		if r == nil {
			steering.Priority = append(steering.Priority, originPathway)
			continue
		}
		steering.Priority, steering.Clones = append(steering.Priority, r.ID), append(steering.Clones, cloneAt(r.ID, r.base(v.Campus.Identity.ID()), master))
	}
	if first != nil {
		steering.Priority = append(steering.Priority, originPathway)
	}
	v.w.Header().Set("Content-Type", "application/json")
	json.NewEncoder(v.outlet.toViewer(v.w, v.r)).Encode(steering)
}

func cloneAt(id, base string, master *index) pathwayClone {
	clone := pathwayClone{BaseID: originPathway, ID: id}
	clone.Replacement.Variants, clone.Replacement.Renditions = map[string]string{}, map[string]string{}
	manifest.EditHLS(master.text, func(ref *manifest.Reference) {
		uris := clone.Replacement.Variants
		if ref.Tag == manifest.RenditionTag {
			uris = clone.Replacement.Renditions
		}
		if _, stable := stableID(ref); stable != "" && resolve(master.Path, ref.URI) != "" {
			uris[stable] = link(base, resolve(master.Path, ref.URI), "")
		}
	})
	return clone
}
