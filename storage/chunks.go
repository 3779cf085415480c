package storage

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"math/rand/v2"
	"slices"

	"overrule/policies"
)

// An edit holds both its sides whole, so changing one item of a large array, or one
// line of a large module, would add the whole of it to history twice. Such sides are
// cut into chunks, at places that their content decides, and each chunk is stored once.

// chunkID is the start of a chunk's SHA-256.
type chunkID [16]byte

// chunks are the texts of some chunks.
type chunks map[chunkID][]byte

func (c chunks) sortedIDs() []chunkID {
	return slices.SortedFunc(maps.Keys(c), func(a, b chunkID) int { return bytes.Compare(a[:], b[:]) })
}

// storedEdit has either its sides, or the ids of their chunks one after another.
type storedEdit struct {
	policies.Edit
	BeforeChunks []byte `json:"beforeChunks,omitempty"`
	AfterChunks  []byte `json:"afterChunks,omitempty"`
}

// encodeEdits returns edits as they are stored, and the chunks that they refer to.
func encodeEdits(edits []policies.Edit) ([]byte, chunks) {
	const worthCutting = 16 << 10
	used := chunks{}
	stored := make([]storedEdit, len(edits))
	for i, edit := range edits {
		if min(len(edit.Before), len(edit.After)) < worthCutting {
			stored[i].Edit = edit
		} else {
			stored[i] = storedEdit{policies.Edit{Key: edit.Key}, used.add(edit.Before), used.add(edit.After)}
		}
	}
	return policies.Encode(stored), used
}

// add cuts a text up, and returns the ids of its chunks.
func (c chunks) add(text []byte) (ids []byte) {
	for len(text) > 0 {
		chunk := text[:firstCut(text)]
		text = text[len(chunk):]
		hash := sha256.Sum256(chunk)
		id := chunkID(hash[:len(chunkID{})])
		c[id] = chunk
		ids = append(ids, id[:]...)
	}
	return ids
}

// gears gives each byte a random number. Other numbers would only cut in other places.
var gears = func() (gears [256]uint64) {
	random := rand.NewPCG(1, 2)
	for i := range gears {
		gears[i] = random.Uint64()
	}
	return gears
}()

// firstCut ends a chunk where a hash of the last 64 bytes starts with zeros. So the
// cuts after an insertion move along with the text, and those chunks stay the same.
func firstCut(text []byte) int {
	const shortest, longest, zeroBits = 2 << 10, 32 << 10, 12
	end := min(len(text), longest)
	var hash uint64
	for i := range end {
		hash = hash<<1 + gears[text[i]]
		if i >= shortest && hash>>(64-zeroBits) == 0 {
			return i
		}
	}
	return end
}

// decodeEdits is the inverse of encodeEdits. fetch fills in the texts of the chunks that it is given.
func decodeEdits(encoded []byte, fetch func(chunks) error) ([]policies.Edit, error) {
	stored, err := policies.Decode[[]storedEdit](encoded)
	if err != nil {
		return nil, err
	}
	needed := chunks{}
	for _, edit := range stored {
		for _, id := range slices.Concat(splitIDs(edit.BeforeChunks), splitIDs(edit.AfterChunks)) {
			needed[id] = nil
		}
	}
	if len(needed) > 0 {
		if err := fetch(needed); err != nil {
			return nil, err
		}
	}
	for _, text := range needed {
		if text == nil {
			return nil, errDamaged("a part of one of its revisions is missing")
		}
	}
	var edits []policies.Edit
	for _, edit := range stored {
		if edit.BeforeChunks != nil {
			edit.Before = needed.join(edit.BeforeChunks)
			edit.After = needed.join(edit.AfterChunks)
		}
		edits = append(edits, edit.Edit)
	}
	return edits, nil
}

func splitIDs(joined []byte) (ids []chunkID) {
	const size = len(chunkID{})
	for ; len(joined) >= size; joined = joined[size:] {
		ids = append(ids, chunkID(joined))
	}
	return ids
}

func (c chunks) join(ids []byte) (text []byte) {
	for _, id := range splitIDs(ids) {
		text = append(text, c[id]...)
	}
	return text
}
