package folder

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns a file's text, whether it was saved as UTF-8, UTF-16 or UTF-32,
// with or without a byte-order mark.
func Decode(raw []byte) (string, error) {
	if wide := wideEncoding(raw); wide != nil {
		decoded, err := wide.NewDecoder().Bytes(raw)
		if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
			return "", errors.New("the file looks like UTF-16 or UTF-32 but is not valid: save it as UTF-8")
		}
		raw = decoded
	}
	for i, line := range bytes.Split(raw, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return "", fmt.Errorf("line %d is not UTF-8 text, and its encoding cannot be told: save the file as UTF-8", i+1)
		}
	}
	// DOS tools end a file with a Ctrl-Z.
	return strings.TrimRight(strings.TrimLeft(string(raw), "\ufeff"), "\x1a"), nil
}

// wideEncoding goes by the byte-order mark or, since every format here starts
// with an ASCII character, by where the zeros are.
func wideEncoding(raw []byte) encoding.Encoding {
	has := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	switch {
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has("\xff\xfe") || (len(raw) > 1 && raw[0] != 0 && raw[1] == 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case has("\xfe\xff") || (len(raw) > 1 && raw[0] == 0 && raw[1] != 0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
