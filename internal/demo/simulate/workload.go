package simulate

import (
	"math"
	"math/rand/v2"
	"time"
)

// The assumptions of the synthetic workload. docs/performance.md lists them.
const (
	day = 24 * time.Hour

	// burstShare of the views go to videos of the moment. One appears every burstEvery, and fades over burstLife.
	burstShare = 0.2
	burstEvery = 5 * time.Minute
	burstLife  = 12 * time.Hour
	// againShare of the views repeat the viewer's last video.
	againShare = 0.05

	// Durations are log-normal.
	medianSeconds, secondsSigma = 300.0, 1.0
	shortestSeconds             = 15.0
	longestSeconds              = 7200.0
	// wholeShare of the views reach the end. The others stop anywhere.
	wholeShare = 0.4
	// firstResponseSeconds is the first SABR response.
	firstResponseSeconds = 10.0

	// maxDraws ends the search for a user who is awake, on a tiny campus where none may be.
	maxDraws = 1000
)

// formats are what devices ask for. Each device keeps to one.
var formats = [...]struct{ share, bytesPerSecond float64 }{{0.6, 2e6 / 8}, {0.25, 1e6 / 8}, {0.15, 4e6 / 8}}

// Workload describes synthetic viewing.
type Workload struct {
	Users, Days, Videos int
	// ViewsADay is for each user.
	ViewsADay float64
	// Zipf is the exponent of popularity, below 1.
	Zipf float64
}

// Trace returns the views of a workload on a campus, whose users watch only while their laptops are awake.
func (w Workload) Trace(campus Campus) Trace {
	span, gap := time.Duration(w.Days)*day, float64(day)/(float64(w.Users)*w.ViewsADay)
	return Trace{Users: w.Users, Span: span, Views: func(yield func(View) bool) {
		random := rand.New(rand.NewPCG(campus.Seed, 1))
		latest := map[int]int{}
		for now := gap * random.ExpFloat64(); now < float64(span); now += gap * random.ExpFloat64() {
			at, user := time.Duration(now), random.IntN(w.Users)
			for draws := 0; !campus.Awake(user, at) && draws < maxDraws; draws++ {
				user = random.IntN(w.Users)
			}
			video, watchedBefore := latest[user]
			switch kind := random.Float64(); {
			case kind < burstShare:
				video = w.videoOfTheMoment(random, at)
			case kind >= burstShare+againShare || !watchedBefore:
				video = zipf(random, w.Videos, w.Zipf)
			}
			latest[user] = video
			if !yield(campus.view(random, at, user, video)) {
				return
			}
		}
	}}
}

// zipf draws a rank below n, by inverting the continuous form of the law. rand.Zipf needs an exponent above 1.
func zipf(random *rand.Rand, n int, exponent float64) int {
	power := 1 - exponent
	return min(int(math.Pow(1+random.Float64()*(math.Pow(float64(n)+1, power)-1), 1/power)), n) - 1
}

// videoOfTheMoment returns a negative number, which no video of the catalogue has.
func (Workload) videoOfTheMoment(random *rand.Rand, at time.Duration) int {
	const history = 100 * burstLife // keeps those from before the trace apart from the catalogue too
	age := min(time.Duration(random.ExpFloat64()*float64(burstLife)), history)
	return -1 - int((history+at-age)/burstEvery)
}

func (c Campus) view(random *rand.Rand, at time.Duration, user, video int) View {
	format := 0
	for rest := c.draw(ofFormat, user, 0); format < len(formats)-1 && rest >= formats[format].share; format++ {
		rest -= formats[format].share
	}
	seconds := c.seconds(video)
	watched := seconds
	if random.Float64() >= wholeShare {
		watched = max(firstResponseSeconds, seconds*random.Float64())
	}
	rate := formats[format].bytesPerSecond
	return View{
		At: at, User: user, Video: video, Format: format,
		Length: int64(seconds * rate), Watched: int64(watched * rate), OriginOnly: int64(firstResponseSeconds * rate),
	}
}

func (c Campus) seconds(video int) float64 {
	normal := math.Sqrt2 * math.Erfinv(2*c.draw(ofDuration, video, 0)-1)
	return min(max(medianSeconds*math.Exp(secondsSigma*normal), shortestSeconds), longestSeconds)
}
