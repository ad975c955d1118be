package cachestore

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
	"github.com/gofrs/flock"
)

// indexRoom is what Badger may need to flush and compact. It writes through
// memory maps, so on a full disk it kills the process and returns no error.
const indexRoom = 64 << 20

// database is Badger, kept away from a disk that cannot take its writes.
type database struct {
	dir  string
	lock *flock.Flock
	// quiet says that Badger's compactors are off, and compact does their work.
	quiet bool

	mu sync.RWMutex // guards the swap of db, not its use
	db *badger.DB
	// standIn says that db is a read-only copy in copyDir or, with no copyDir, is empty.
	standIn bool
	copyDir string
}

func (d *database) options(dir string) badger.Options {
	// Values stay out of the value log, whose space is not freed promptly.
	small := badger.DefaultOptions(dir).WithLogger(nil).WithMetricsEnabled(false).WithDetectConflicts(false).
		WithMemTableSize(8 << 20).WithNumMemtables(2).WithCompression(options.None).WithBlockCacheSize(0).
		WithNumCompactors(2).WithNumLevelZeroTables(freshTables).WithNumLevelZeroTablesStall(6).
		WithValueLogFileSize(16 << 20).WithValueThreshold(2 * MaxNoteSize)
	if d.quiet {
		return small.WithNumCompactors(0).WithNumLevelZeroTablesStall(math.MaxInt32)
	}
	return small
}

func openDatabase(dir string, quota int64, log *slog.Logger) (d *database, err error) {
	d = &database{dir: dir, lock: flock.New(dir + ".lock"), quiet: mayBeQuiet(dir, quota)}
	if trouble := canWrite(filepath.Dir(dir)); trouble != nil {
		log.Warn("nothing new is being kept; playback goes on", "cause", trouble)
		return d, d.openStandIn()
	}
	// Badger's own lock comes too late: the tables are checked before it opens.
	if locked, err := d.lock.TryLock(); err == nil && !locked {
		return nil, fmt.Errorf("another Potluck is using %s: stop it, or give this one its own --data folder", dir)
	}
	d.db, err = d.openBadger(dir)
	if err != nil && strings.Contains(err.Error(), "Another process is using") { // one that started on a full disk
		return nil, errors.Join(fmt.Errorf("another Potluck is using %s: stop it", dir), d.lock.Unlock())
	}
	if err != nil {
		log.Warn("the index cannot be read, so the cache starts empty", "cause", err)
		if err = os.RemoveAll(dir); err == nil {
			d.db, err = d.openBadger(dir)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening the index in %s: %w", dir, err), d.lock.Unlock())
	}
	return d, nil
}

// openBadger tries twice: a crash can leave an empty memtable file, which fails one open and not the next.
func (d *database) openBadger(dir string) (db *badger.DB, err error) {
	tables, _ := filepath.Glob(filepath.Join(dir, "*.sst"))
	for _, path := range tables {
		// Badger panics on a damaged table, in a goroutine of its own. It reports a missing one, unless it was unfinished.
		if !tableIsSound(path) {
			os.Remove(path)
		}
	}
	if db, err = badger.Open(d.options(dir)); err != nil {
		db, err = badger.Open(d.options(dir))
	}
	return db, err
}

func tableIsSound(path string) (sound bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { sound = recover() == nil && sound }()
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return false
	}
	defer file.Close(-1)
	t, err := table.OpenTable(file, table.Options{BlockSize: badger.DefaultOptions("").BlockSize})
	return err == nil && t.VerifyChecksum() == nil
}

// openStandIn serves hits from a copy on another disk. Nothing is written meanwhile, so the real index stays true.
func (d *database) openStandIn() (err error) {
	d.standIn = true
	if d.copyDir, err = os.MkdirTemp("", "potluck-index-"); err == nil {
		if err = os.CopyFS(d.copyDir, os.DirFS(d.dir)); err == nil {
			err = hasRoom(d.copyDir)
		}
	}
	if err == nil {
		d.db, err = d.openBadger(d.copyDir)
	}
	if err != nil {
		os.RemoveAll(d.copyDir)
		d.copyDir = ""
		d.db, err = badger.Open(d.options("").WithInMemory(true))
	}
	return err
}

func hasRoom(dir string) error {
	if free, total, err := diskSpace(dir); err == nil && free < min(indexRoom, total/20) {
		return fmt.Errorf("the disk that holds %s is full or read-only: free some space", dir)
	}
	return nil
}

func canWrite(dir string) error {
	if err := hasRoom(dir); err != nil {
		return err
	}
	probe, err := os.CreateTemp(dir, "probe-")
	if err != nil {
		return fmt.Errorf("%s cannot be written (%w): check its owner and its disk", dir, errors.Unwrap(err))
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// writable returns why nothing can be written now, or nil. It goes back to the real index once it can.
func (d *database) writable() error {
	if !d.standsIn() {
		return hasRoom(d.dir)
	}
	if err := canWrite(filepath.Dir(d.dir)); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.standIn {
		return nil
	}
	if d.copyDir == "" {
		return errors.New("the disk was full or read-only when Potluck started: restart it")
	}
	db, err := d.openBadger(d.dir)
	if err != nil {
		return fmt.Errorf("the index cannot be opened (%w): restart Potluck", err)
	}
	d.closeStandIn()
	d.db, d.standIn = db, false
	return nil
}

func (d *database) standsIn() bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.standIn
}

func (d *database) closeStandIn() {
	d.db.Close() // it holds nothing that would be lost
	os.RemoveAll(d.copyDir)
}

func (d *database) view(read func(*badger.Txn) error) error {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.db.View(read)
}

func (d *database) update(write func(*badger.DB) error) error {
	if err := d.writable(); err != nil {
		return err
	}
	return write(d.db) // it is never swapped again once it is writable
}

// close leaves Badger open on a full disk, where its last flush would kill the process. The next open replays its log.
func (d *database) close() error {
	defer d.lock.Unlock()
	switch {
	case d.standsIn():
		d.closeStandIn()
	case hasRoom(d.dir) == nil:
		return d.db.Close()
	}
	return nil
}
