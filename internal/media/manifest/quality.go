package manifest

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Quality is the greatest picture height wanted, or one of the constants.
type Quality int64

// The qualities that are not heights.
const (
	Best  Quality = math.MaxInt64
	Worst Quality = -1
	All   Quality = -2
)

// ParseQuality reads best, worst, all, or a height such as 720p. Nothing means best.
func ParseQuality(text string) (Quality, error) {
	spelled := strings.ToLower(strings.TrimSpace(text))
	if named, ok := map[string]Quality{"": Best, "best": Best, "worst": Worst, "all": All}[spelled]; ok {
		return named, nil
	}
	height, err := strconv.ParseUint(strings.TrimSuffix(spelled, "p"), 10, 16)
	if err != nil || height == 0 {
		return 0, fmt.Errorf("%q is not a quality: write best, worst, all, or a height such as 720p", text)
	}
	return Quality(height), nil
}

// Choose returns the picture and sound that a player held to one quality would fetch.
func (m *Manifest) Choose(quality Quality) (chosen []Track) {
	groups, order := map[string][]Track{}, []string{}
	for _, t := range m.Tracks {
		if t.Kind != Video && t.Kind != Audio {
			continue
		}
		name := string(t.Kind) + t.Group
		if groups[name] == nil {
			order = append(order, name)
		}
		groups[name] = append(groups[name], t)
	}
	for _, name := range order {
		if quality == All {
			chosen = append(chosen, groups[name]...)
		} else {
			chosen = append(chosen, pick(groups[name], quality))
		}
	}
	if variant := slices.IndexFunc(chosen, func(t Track) bool { return t.Group == "" }); m.Format == HLS && quality != All && variant >= 0 {
		sound := chosen[variant].AudioGroup
		chosen = slices.DeleteFunc(chosen, func(t Track) bool { return t.Group != "" && (t.Kind != Audio || t.Group != sound) })
	}
	return chosen
}

// pick returns the default track, or the best that is no taller than wanted, or the smallest. The first of equals wins.
func pick(tracks []Track, quality Quality) Track {
	if i := slices.IndexFunc(tracks, func(t Track) bool { return t.Default }); i >= 0 {
		return tracks[i]
	}
	// Beside variants that state a height, one that does not is sound alone.
	if pictured := slices.DeleteFunc(slices.Clone(tracks), func(t Track) bool { return t.Height == 0 }); len(pictured) > 0 {
		tracks = pictured
	}
	bySize := func(a, b Track) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Bandwidth, b.Bandwidth))
	}
	if fitting := slices.DeleteFunc(slices.Clone(tracks), func(t Track) bool { return t.Height > int64(quality) }); len(fitting) > 0 {
		return slices.MaxFunc(fitting, bySize)
	}
	return slices.MinFunc(tracks, bySize)
}
