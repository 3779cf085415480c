package decisionlog

import (
	"slices"

	"github.com/klauspost/compress/s2"

	"overrule/policies"
)

// The kinds of key in a block.
const (
	idKey      = 'i'
	systemKey  = 's'
	stackKey   = 'k'
	subjectKey = 'u'
	reasonKey  = 'r'
	monitorKey = 'm' // a stack whose monitored rules denied
	ruleKey    = 'f' // a stack whose rules fired, or were waived
)

// key is FNV-1a. It is stored, so it may never change.
func key(kind byte, text string) int32 {
	const (
		offset = 2166136261
		prime  = 16777619
	)
	hash := (uint32(offset) ^ uint32(kind)) * prime
	for i := range len(text) {
		hash = (hash ^ uint32(text[i])) * prime
	}
	return int32(hash)
}

// blockWriter gathers records into blocks.
type blockWriter struct {
	done    []Block
	open    Block
	keys    map[int32]struct{}
	encoded []byte
	packed  []byte
}

// blockBytes bounds what one lookup must decompress.
const blockBytes = 256 << 10

func (w *blockWriter) add(r *Record, receipts ...Receipt) {
	switch {
	case len(w.encoded) == 0:
		w.open = Block{Oldest: r.Time, Newest: r.Time}
	case r.Time.Before(w.open.Oldest):
		w.open.Oldest = r.Time
	case r.Time.After(w.open.Newest):
		w.open.Newest = r.Time
	}
	if w.keys == nil {
		w.keys = map[int32]struct{}{}
	}
	for _, k := range [...]int32{key(idKey, r.ID), key(systemKey, r.System), key(subjectKey, r.Subject), key(reasonKey, string(r.Reason))} {
		w.keys[k] = struct{}{}
	}
	for _, s := range r.Stacks {
		w.keys[key(stackKey, s.Stack)] = struct{}{}
		if s.Monitored == policies.Deny {
			w.keys[key(monitorKey, s.Stack)] = struct{}{}
		}
	}
	for _, use := range r.Rules {
		w.keys[key(ruleKey, use.Stack)] = struct{}{}
	}
	w.open.Receipts = append(w.open.Receipts, receipts...)
	w.encoded = r.appendTo(w.encoded)
	if len(w.encoded) >= blockBytes {
		w.seal()
	}
}

func (w *blockWriter) seal() {
	if len(w.encoded) == 0 {
		return
	}
	for k := range w.keys {
		w.open.Keys = append(w.open.Keys, k)
	}
	slices.Sort(w.open.Keys)
	w.packed = s2.Encode(w.packed[:cap(w.packed)], w.encoded)
	w.open.Data = slices.Clone(w.packed)
	w.done = append(w.done, w.open)
	w.encoded = w.encoded[:0]
	clear(w.keys)
}

func (w *blockWriter) take() []Block {
	w.seal()
	blocks := w.done
	w.done = nil
	return blocks
}

// Records returns the block's records, oldest first.
func (b *Block) Records() ([]*Record, error) {
	data, err := s2.Decode(nil, b.Data)
	if err != nil {
		return nil, errDamaged
	}
	records, err := decodeRecords(data)
	for i, r := range records {
		r.Position = Position{b.Number, i}
	}
	return records, err
}
