package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
)

// boltFile is a bbolt database whose values carry checksums, and whose damage
// comes back as an error rather than as a crash.
type boltFile struct {
	db *bbolt.DB
}

// guarded turns bbolt's panics, and faults in its memory map, into errors.
func guarded(do func() error) (err error) {
	previous := debug.SetPanicOnFault(true)
	defer debug.SetPanicOnFault(previous)
	defer func() {
		if cause := recover(); cause != nil {
			err = errDamaged("one of its pages is missing or malformed: %.80v", cause)
		}
	}()
	return do()
}

// buckets are those that a file has besides meta.
type buckets struct{ ofFormat1, added [][]byte }

func (b buckets) all() [][]byte { return slices.Concat(b.ofFormat1, b.added) }

// openBoltFile opens a file, or creates it with some buckets. It writes nothing to one that exists.
func openBoltFile(path string, buckets buckets) (*boltFile, error) {
	f := &boltFile{}
	err := guarded(func() (err error) {
		options := &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType}
		if runtime.GOOS != "windows" && strconv.IntSize == 64 {
			// This costs only addresses. Each time that the mapping grows, bbolt copies the whole transaction.
			options.InitialMmapSize = 1 << 30
		}
		f.db, err = bbolt.Open(path, 0o600, options)
		if err == nil {
			f.db.AllocSize = 256 << 10
		}
		if errors.Is(err, bolterrors.ErrTimeout) {
			return errors.New("another process has it open; only one server can use a file")
		}
		_, isFileError := errors.AsType[*fs.PathError](err)
		if err != nil && !isFileError {
			return errDamaged("bbolt cannot read it: %v", err)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	isNew := false
	err = f.view(func(tx *bbolt.Tx) error {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		if info.Size() < tx.Size() {
			return errDamaged("it has been cut short")
		}
		if first, _ := tx.Cursor().First(); first == nil && tx.ID() <= 1 {
			isNew = true
			return nil
		}
		return checkBuckets(tx, buckets)
	})
	if err == nil && isNew {
		err = f.create(path, buckets.all())
	}
	if err != nil {
		return nil, errors.Join(err, f.db.Close())
	}
	return f, nil
}

// checkHeaders refuses a file of which either header page is bad. bbolt would
// fall back on the other in silence, and so undo the last change, which may
// have revoked a token. A header lies within one sector, so a crash cannot tear it.
func (f *boltFile) checkHeaders() error {
	file, err := os.Open(f.db.Path())
	if err != nil {
		return err
	}
	defer file.Close()
	// Where the fields lie that the checksum after them covers.
	const start = 16
	const length = 56
	for page := range 2 {
		header := make([]byte, length+8)
		sum := fnv.New64a()
		if _, err := file.ReadAt(header, int64(page*f.db.Info().PageSize+start)); err != nil {
			return err
		}
		sum.Write(header[:length])
		if sum.Sum64() != binary.NativeEndian.Uint64(header[length:]) {
			return errDamaged("header page %d fails its checksum", page)
		}
	}
	return nil
}

func formatOf(tx *bbolt.Tx) int { return int(number(tx.Bucket(metaBucket).Get(formatKey))) }

func checkBuckets(tx *bbolt.Tx, buckets buckets) error {
	if tx.Bucket(metaBucket) == nil {
		return errors.New("it is not a store of Overrule's, or is damaged")
	}
	if err := checkFormat(formatOf(tx)); err != nil {
		return err
	}
	expected := buckets.all()
	if formatOf(tx) == 1 {
		expected = buckets.ofFormat1
	}
	for _, name := range expected {
		if tx.Bucket(name) == nil {
			return errDamaged("it has no bucket %q", name)
		}
	}
	return nil
}

func (f *boltFile) create(path string, buckets [][]byte) error {
	err := f.update(func(tx *bbolt.Tx) error {
		for _, name := range append(buckets, metaBucket) {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, numberKey(format))
	})
	syncDir(path)
	return err
}

// upgrade brings a file of format 1 up to date, in one transaction with what more there is to do.
func (f *boltFile) upgrade(buckets buckets, more func(*bbolt.Tx) error) error {
	isCurrent := false
	err := f.view(func(tx *bbolt.Tx) error {
		isCurrent = formatOf(tx) == format
		return nil
	})
	if err != nil || isCurrent {
		return err
	}
	return f.update(func(tx *bbolt.Tx) error {
		for _, name := range buckets.added {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return errors.Join(more(tx), tx.Bucket(metaBucket).Put(formatKey, numberKey(format)))
	})
}

// syncDir makes a new file's name last. Not every system can.
func syncDir(path string) {
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}

func (f *boltFile) view(read func(*bbolt.Tx) error) error {
	return guarded(func() error { return f.db.View(read) })
}

func (f *boltFile) update(write func(*bbolt.Tx) error) error {
	return guarded(func() error { return f.db.Update(write) })
}

// numberKey sorts as the number does.
func numberKey(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

// number is the inverse of numberKey, and 0 for anything else.
func number(key []byte) int64 {
	if len(key) != 8 {
		return 0
	}
	return int64(binary.BigEndian.Uint64(key))
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// seal puts before a value the checksum of it and its key.
func seal(key, value []byte) []byte {
	sealed := make([]byte, 0, 4+len(value))
	sealed = binary.BigEndian.AppendUint32(sealed, checksum(key, value))
	return append(sealed, value...)
}

// unseal returns the value, which is valid only within its transaction.
func unseal(key, sealed []byte) ([]byte, error) {
	if len(sealed) < 4 || binary.BigEndian.Uint32(sealed) != checksum(key, sealed[4:]) {
		return nil, errDamaged("the record %s is missing or fails its checksum", fmt.Sprintf("%.80q", key))
	}
	return sealed[4:], nil
}

// IsStoreFile reports whether a file starts as a store or a decision log does.
func IsStoreFile(path string) bool {
	const (
		pageHeader = 16
		boltMagic  = 0xED0CDAED
	)
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var magic [4]byte
	_, err = file.ReadAt(magic[:], pageHeader)
	return err == nil && binary.NativeEndian.Uint32(magic[:]) == boltMagic
}
