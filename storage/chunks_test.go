package storage

import (
	"bytes"
	"maps"
	"strings"
	"testing"

	"overrule/policies"
)

// Edits read back as they were, however they are cut, and no stored text makes reading them panic.
func FuzzChunks(f *testing.F) {
	f.Add("a text, ", "another", uint16(3000))
	f.Add(`[{"key": "a/data", "beforeChunks": "AAAA"}]`, "", uint16(0))
	f.Fuzz(func(t *testing.T, part, inserted string, times uint16) {
		_, _ = decodeEdits([]byte(part), func(chunks) error { return nil })
		long := strings.Repeat(part, min(int(times), (1<<17)/(len(part)+1)))
		edit := policies.Edit{Key: "a/data", Before: policies.Encode(long), After: policies.Encode(long[:len(long)/2] + inserted + long[len(long)/2:])}
		encoded, used := encodeEdits([]policies.Edit{edit})
		read, err := decodeEdits(encoded, func(needed chunks) error {
			maps.Copy(needed, used)
			return nil
		})
		if err != nil || !bytes.Equal(read[0].Before, edit.Before) || !bytes.Equal(read[0].After, edit.After) {
			t.Errorf("%q, %d times, does not read back: %v", part, times, err)
		}
	})
}
