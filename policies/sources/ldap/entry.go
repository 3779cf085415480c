package ldap

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	ber "github.com/go-asn1-ber/asn1-ber"
	goldap "github.com/go-ldap/ldap/v3"
	"golang.org/x/text/unicode/norm"
)

// entry is one record of a directory. Its attributes' names are the same in any case.
type entry struct {
	dn         string
	attributes []*goldap.EntryAttribute
}

func (e entry) values(name string) []string {
	for _, attribute := range e.attributes {
		if strings.EqualFold(attribute.Name, name) {
			return attribute.Values
		}
	}
	return nil
}

func (e entry) first(name string) string {
	if values := e.values(name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// name returns the first of some attributes that the entry has, or "".
// Of several values it takes the one in the DN, or else the least, since their order is not fixed.
func (e entry) name(attributes ...string) string {
	for _, attribute := range attributes {
		values := readable(attribute, e.values(attribute))
		if len(values) == 0 {
			continue
		}
		if len(values) > 1 {
			inDN := e.components()[strings.ToLower(attribute)]
			if i := slices.IndexFunc(values, func(value string) bool { return len(inDN) > 0 && strings.EqualFold(value, inDN[0]) }); i >= 0 {
				return values[i]
			}
		}
		return slices.Min(values)
	}
	return ""
}

// components returns the values in the DN, by their types in lower case.
func (e entry) components() map[string][]string {
	components := map[string][]string{}
	if parsed, err := goldap.ParseDN(e.dn); err == nil {
		for _, part := range parsed.RDNs {
			for _, pair := range part.Attributes {
				kind := strings.ToLower(pair.Type)
				components[kind] = append(components[kind], pair.Value)
			}
		}
	}
	return components
}

var plainDN = regexp.MustCompile(`^\w{1,3}=[\w.@-]+(?: [\w.@-]+)*(?:,\w{1,3}=[\w.@-]+(?: [\w.@-]+)*)*$`)

// shortTypes are the usual names of the parts of a DN, by their other names and their numbers.
var shortTypes = map[string]string{
	"commonname": "cn", "2.5.4.3": "cn", "surname": "sn", "2.5.4.4": "sn", "countryname": "c", "2.5.4.6": "c", "localityname": "l", "2.5.4.7": "l",
	"stateorprovincename": "st", "2.5.4.8": "st", "organizationname": "o", "2.5.4.10": "o", "organizationalunitname": "ou", "2.5.4.11": "ou",
	"userid": "uid", "0.9.2342.19200300.100.1.1": "uid", "domaincomponent": "dc", "0.9.2342.19200300.100.1.25": "dc",
}

// normalDN spells a DN in one way, whatever its case, spaces and escapes.
func normalDN(dn string) string {
	if plainDN.MatchString(dn) {
		return strings.ToLower(dn)
	}
	parsed, err := goldap.ParseDN(dn)
	if err != nil {
		return strings.ToLower(dn)
	}
	for _, part := range parsed.RDNs {
		for _, pair := range part.Attributes {
			pair.Type = cmp.Or(shortTypes[strings.ToLower(pair.Type)], pair.Type)
			pair.Value = strings.ToLower(strings.Join(strings.Fields(norm.NFKC.String(pair.Value)), " "))
		}
	}
	return parsed.String()
}

// statusAttributes say whether an account may be used. Some are given only if they are asked for by name.
var statusAttributes = []string{
	"userAccountControl", "accountExpires", // Active Directory
	"pwdAccountLockedTime", "pwdStartTime", "pwdEndTime", "shadowExpire", // OpenLDAP
	"nsAccountLock", "loginDisabled", "ds-pwp-account-disabled", // 389 and FreeIPA, eDirectory, OpenDJ
}

func (e entry) isDisabled(now time.Time) bool {
	number := func(name string) int64 {
		n, _ := strconv.ParseInt(e.first(name), 10, 64) // 0 means nothing in any of them
		return n
	}
	isSet := func(name string) bool { return strings.EqualFold(e.first(name), "true") }
	const (
		accountDisabled = 0x2
		ticksInASecond  = 10_000_000
		from1601To1970  = 11_644_473_600
		secondsInADay   = 24 * 60 * 60
	)
	hasExpired := number("accountExpires") > 0 && number("accountExpires")/ticksInASecond-from1601To1970 <= now.Unix()
	hasLapsed := number("shadowExpire") > 0 && number("shadowExpire") <= now.Unix()/secondsInADay
	return number("userAccountControl")&accountDisabled != 0 || hasExpired || hasLapsed || !e.isWithinItsTime(now) ||
		e.first("pwdAccountLockedTime") != "" || isSet("nsAccountLock") || isSet("loginDisabled") || isSet("ds-pwp-account-disabled")
}

// isWithinItsTime is false of a start or an end that cannot be read.
func (e entry) isWithinItsTime(now time.Time) bool {
	holds := func(name string, test func(time.Time) bool) bool {
		if e.first(name) == "" {
			return true
		}
		instant, err := ber.ParseGeneralizedTime([]byte(e.first(name)))
		return err == nil && test(instant)
	}
	return holds("pwdStartTime", func(start time.Time) bool { return !start.After(now) }) && holds("pwdEndTime", now.Before)
}

// secretAttribute matches the names of what holds a password, a hash of one or a key.
var secretAttribute = regexp.MustCompile(`(?i)(password|pwd|history|credentials|principalkey|krb5key|krbextradata|nthash|pkcs12|otpkey|oathsecret|managedpassword)(;.*)?$`)

// readable returns values as text. An id of Active Directory's is spelt as its tools do, and anything else binary is base64.
func readable(attribute string, values []string) []string {
	texts := make([]string, len(values))
	for i, value := range values {
		raw := []byte(value)
		switch {
		case len(raw) == 16 && strings.EqualFold(attribute, "objectGUID"):
			little := binary.LittleEndian
			texts[i] = fmt.Sprintf("%08x-%04x-%04x-%x-%x", little.Uint32(raw), little.Uint16(raw[4:]), little.Uint16(raw[6:]), raw[8:10], raw[10:])
		case len(raw) >= 8 && raw[0] == 1 && len(raw) == 8+4*int(raw[1]) && strings.EqualFold(attribute, "objectSid"):
			texts[i] = spellSID(raw)
		case !utf8.ValidString(value):
			texts[i] = base64.StdEncoding.EncodeToString(raw)
		default:
			texts[i] = value
		}
	}
	return texts
}

func spellSID(raw []byte) string {
	const authorityBits = 1<<48 - 1
	sid := fmt.Sprintf("S-1-%d", binary.BigEndian.Uint64(raw)&authorityBits)
	for part := range slices.Chunk(raw[8:], 4) {
		sid += fmt.Sprintf("-%d", binary.LittleEndian.Uint32(part))
	}
	return sid
}
