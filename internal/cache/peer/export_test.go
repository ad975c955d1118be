package peer

// These are for the test of spares, whose package imports this one.
var (
	Enroller, Holding, FetchWhole = enroller, holding, fetch
	ChunkHead, ProgressFrame      = chunkHead, progressFrame
	Media, Spec, Quiet            = media, spec, quiet
)
