package sources

import (
	"bytes"
	"fmt"

	"overrule/policies"
	"overrule/policies/sources/directory"
)

// A directory is compared with what is stored as text, and only the entries that differ are parsed.

// partsOf returns a listing's entries in the order of a source's DataPaths.
func partsOf(listing *directory.Listing) []directory.Entries {
	return []directory.Entries{listing.Users, listing.Groups}
}

// writtenEntries are some entries, and the document that they were last stored as.
type writtenEntries struct {
	entries  directory.Entries
	document *policies.Document
}

// rememberEntries spares the next attempt making text of all that is stored.
func (s *source) rememberEntries(got *fetched, owner *policies.Owner) {
	s.written = nil
	if !s.givesModel() || owner == nil {
		return
	}
	for i, path := range s.DataPaths() {
		s.written = append(s.written, writtenEntries{partsOf(got.listing)[i], owner.Data.At(path...)})
	}
}

// entriesOf returns what is stored at one of the source's paths, as text.
func (s *source) entriesOf(stored *policies.Document, part int) directory.Entries {
	if s.written != nil && s.written[part].document.IsSameAs(stored) {
		return s.written[part].entries
	}
	entries := directory.Entries{}
	var text []byte
	for key, value := range stored.All() {
		text = policies.AppendJSON(text[:0], value)
		entries[key] = bytes.Clone(text)
	}
	return entries
}

// withEntries returns a document, which has some entries, with others in their place.
func withEntries(document *policies.Document, has, wanted directory.Entries) (*policies.Document, error) {
	if !document.IsObject() {
		document = policies.EmptyDocument
	}
	for key := range has {
		if wanted[key] == nil {
			document = document.With([]string{key}, nil)
		}
	}
	for key, text := range wanted {
		if bytes.Equal(text, has[key]) {
			continue
		}
		value, err := policies.ParseJSON(text)
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", policies.Quote(key), err)
		}
		document = document.Put(value, key)
	}
	return document, nil
}
