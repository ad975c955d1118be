package scenarios

// The nine scenarios of the R-YouTube report's test plan, in its order.

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestWatchedVideoIsOnTheLocalFileSystem(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	dorm := campus.Client("dorm")

	dorm.Watch(lecture)

	videos := get[[]api.Video](t, dorm.Dir, "/api/v1/videos")
	if len(videos) != 1 || videos[0].ID != lecture.ID || videos[0].Title != lecture.Title || videos[0].Bytes != clipSize {
		t.Fatalf("the library is %+v", videos)
	}
	files, _ := filepath.Glob(filepath.Join(videos[0].Path, "*.mp4"))
	if len(files) != 1 {
		t.Fatalf("the video's folder has the MP4s %v", files)
	}
	file, err := os.Open(files[0])
	Check(t, err)
	defer file.Close()
	Check(t, lab.Compare(file, lecture.Tracks[0].Content))
	Equal(t, "a second viewing", dorm.Watch(lecture), Served{Disk: clipSize})
}

func TestFellowClientIsPreferredToYouTube(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	dorm, library := campus.Client("dorm"), campus.Client("library")
	dorm.Watch(lecture)
	campus.Announced(1)

	Equal(t, "the second viewer", library.Watch(lecture), Served{Peer: clipSize})

	Equal(t, "the first viewer's uploads", dorm.Uploaded(), clipSize)
	Eventually(t, "the second viewer to be a holder too", func() bool { return isNamed(t, library, dorm, lecture.ID) })
}

func TestYouTubeIsUsedWhenNoClientHasTheVideo(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture, other := campus.Upload("lecture", lab.Public, clipSize), campus.Upload("other", lab.Public, kib)
	dorm, library := campus.Client("dorm"), campus.Client("library")
	library.Watch(other)

	Equal(t, "the first viewer", dorm.Watch(lecture), Served{Origin: clipSize})

	stored, _ := dorm.Store.Video(lecture.ID)
	Equal(t, "bytes stored", stored.Bytes, clipSize)
	Eventually(t, "the parent to know of it", func() bool { return isNamed(t, dorm, library, lecture.ID) })
}

func TestClientThatDeletedAVideoIsNotNamedForIt(t *testing.T) {
	t.Parallel()
	campus, _, _, inNorth, holder := twoParents(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	holder.Watch(lecture)
	campus.Announced(1)
	Equal(t, "named by the other parent at first", isNamed(t, holder, inNorth[0], lecture.ID), true)
	stored, _ := holder.Store.Video(lecture.ID)

	Check(t, holder.Library.Delete(t.Context(), lecture.ID))

	Equal(t, "named once the deletion is acknowledged", isNamed(t, holder, inNorth[0], lecture.ID), false)
	if _, err := os.Stat(stored.Path); !os.IsNotExist(err) {
		t.Errorf("the folder is still there: %v", err)
	}
	Equal(t, "the next viewer", inNorth[1].Watch(lecture), Served{Origin: clipSize})
}

func TestParentRemembersWhatTheMasterSaid(t *testing.T) {
	t.Parallel()
	campus, _, _, inNorth, holder := twoParents(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	holder.Watch(lecture)
	campus.Announced(1)
	master := campus.Master.Coordinator
	before := master.Lookups()

	Equal(t, "the first viewer in the north", inNorth[0].Watch(lecture), Served{Peer: clipSize})
	Equal(t, "its look-ups at the master", master.Lookups()-before, 1)
	Check(t, inNorth[0].Library.Delete(t.Context(), lecture.ID))

	Equal(t, "the second viewer in the north", inNorth[1].Watch(lecture), Served{Peer: clipSize})
	Equal(t, "look-ups at the master by both", master.Lookups()-before, 1)
	Equal(t, "the holder's uploads", holder.Uploaded(), 2*clipSize)
}

func TestVideoUnderTheSameParentNeedsNeitherMasterNorYouTube(t *testing.T) {
	t.Parallel()
	campus, north, _, inNorth, _ := twoParents(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	inNorth[0].Watch(lecture)
	campus.Announced(1)
	atMaster, atParent := campus.Master.Coordinator.Lookups(), north.Coordinator.Lookups()

	Equal(t, "the second viewer", inNorth[1].Watch(lecture), Served{Peer: clipSize})

	Equal(t, "look-ups at the master", campus.Master.Coordinator.Lookups(), atMaster)
	Equal(t, "the parent was asked", north.Coordinator.Lookups() > atParent, true)
}

func TestDisconnectedClientIsNotNamed(t *testing.T) {
	t.Parallel()
	campus, _, _, inNorth, inSouth := twoParents(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	holder := inNorth[0]
	holder.Watch(lecture)
	campus.Announced(1)
	askers := []*Client{inNorth[1], inSouth}
	for _, asker := range askers {
		Equal(t, "named while connected", isNamed(t, holder, asker, lecture.ID), true)
	}

	holder.Wire.Cut()

	for _, asker := range askers {
		Eventually(t, "the holder to go unnamed", func() bool { return !isNamed(t, holder, asker, lecture.ID) })
	}
	Equal(t, "the next viewer", inSouth.Watch(lecture), Served{Origin: clipSize})
}

func TestClientsOfADeadParentMoveAndItLeavesTheList(t *testing.T) {
	t.Parallel()
	campus, north, south, inNorth, inSouth := twoParents(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	inNorth[0].Watch(lecture)

	north.Wire.Cut()

	Eventually(t, "only the south to be listed, with every client", func() bool {
		parents := liveParents(t, campus)
		return len(parents) == 1 && parents[0].Address == south.Address && parents[0].Clients == 3
	})
	for _, client := range inNorth {
		Equal(t, "the new parent", client.Member.Parent(), south.Address)
	}
	Equal(t, "a video that moved with its holder", inSouth.Watch(lecture), Served{Peer: clipSize})
}

func TestMasterListsParentsLeastLoadedFirst(t *testing.T) {
	t.Parallel()
	campus, north, south, _, _ := twoParents(t)

	want := []coordinator.ParentInfo{{Address: south.Address, Clients: 1}, {Address: north.Address, Clients: 2}}
	sameLoad := func(a, b coordinator.ParentInfo) bool { return a.Address == b.Address && a.Clients == b.Clients }
	if got := liveParents(t, campus); !slices.EqualFunc(got, want, sameLoad) {
		t.Errorf("the parents are %+v, want %+v", got, want)
	}
	Equal(t, "a newcomer's parent", campus.Client("newcomer").Member.Parent(), south.Address)
}
