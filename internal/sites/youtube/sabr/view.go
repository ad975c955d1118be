package sabr

// Values of ClientAbrState's visibility.
const (
	hiddenTab     = 3
	inlinePreview = 5
)

// view is how the video is shown. It may change YouTube's choice of format, and nothing else.
type view struct{ width, height, visibility int64 }

func viewIn(state Message) view {
	return view{state.Int(stateViewportWidth), state.Int(stateViewportHeight), state.Int(stateVisibility)}
}

// outgrows reports whether YouTube might send a better picture than it chose for an earlier
// view. A hidden tab or a smaller window loses nothing by going on with the same format.
func (v view) outgrows(earlier view) bool {
	return v.visibility != hiddenTab && (v.visibility != earlier.visibility || v.width > earlier.width || v.height > earlier.height)
}

// IsPreview reports whether the video plays in a thumbnail under the pointer. A nil request is no preview.
func (r *Request) IsPreview() bool { return r != nil && r.view.visibility == inlinePreview }
