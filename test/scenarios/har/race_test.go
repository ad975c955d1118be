//go:build race

package har

func init() { raceDetector = true }
