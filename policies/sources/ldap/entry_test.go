package ldap

import (
	"testing"
	"unicode/utf8"
)

// The quick way to spell a DN must agree with the parser's, or a group would lose a member. Any value must become text.
func FuzzEntries(f *testing.F) {
	f.Add("CN=Ana Lee,OU=People,dc=example", "\x01\x01\x00\x00\x00\x00\x00\x05\x15\x00\x00\x00")
	f.Add(`cn=Lee\, Ana+uid=a , 2.5.4.11=x`, "0123456789abcdef")
	f.Fuzz(func(t *testing.T, dn, value string) {
		// A space before it changes nothing, but keeps it from the quick way.
		if plainDN.MatchString(dn) && normalDN(dn) != normalDN(" "+dn) {
			t.Errorf("%q is spelt %q, and by the parser %q", dn, normalDN(dn), normalDN(" "+dn))
		}
		entry{dn: normalDN(dn)}.components()
		for _, attribute := range []string{"objectSid", "objectGUID", "photo"} {
			if text := readable(attribute, []string{value})[0]; !utf8.ValidString(text) {
				t.Errorf("%s %q becomes %q", attribute, value, text)
			}
		}
	})
}
