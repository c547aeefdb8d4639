/** How the first byte of a common character of Shift JIS reads, but for the apostrophe. */
const JIS_LEAD = '[‚ƒˆ‰Š‹ŒŽ‘“”•–—˜]'
const HIGH_TRAIL = '[†‡¡-ü]'

/**
 * Spellings that Western European text does not have, but that other code pages give when they are
 * read as Windows-1252: Cyrillic and Greek make runs of accents; Central European letters turn up
 * as the wrong kind of sound.
 */
export const NOT_WESTERN = new RegExp(
  [
    '[À-ÿ]{3}',
    '(?<![a-zÀ-ÿ])[À-ÿ]{2}(?![a-zÀ-ÿ])',
    '[\\x80-\\x9fþðý¤¦¨¬¯¸¢¥]',
    'ñ(?![aeiouáéíóú])',
    'ã(?![oe])',
    'õ(?!e)',
    // Portuguese has a few words that end so.
    '(?<!voc|qu|beb|\\b[dlv]|\\bcr)ê(?![a-zç])',
    '[aeoy][èøæò]',
    '[èøæò][aeouáéí]',
    '[ìù][a-z]',
    '(?<![aou])ï',
    'œ(?![iu])',
    '[£³¹¾¼½ªº±¶×÷][a-z]{2}',
    '[a-z][¿¡£¾¼]',
    '[a-z]{3}[³¹]',
    // The accents of DOS and of the Mac turn up as punctuation, or as letters that make no sense
    // there.
    '[a-z][‚ƒˆ˜]',
    '[a-z][„”“†‡•™‰‹›][a-z]',
    'ÿ[a-z]|[a-z]ÿ',
    '[b-df-hj-np-tv-z][šž](?![aeiouáéí])',
    '£[à-ÿ]',
    // The two bytes of a Korean or Chinese character are often a sign and an accent.
    '[±¶¹¼½¾][À-ÖØ-öø-ÿ]',
    '[§©ª®±-³¶¹º¼-¾À-ÖØ-öø-ÿ]{3}[¡§©ª®±-³¶¹º¼-ÖØ-öø-ÿ]',
    // Two Japanese characters are two signs, each before a letter. A quoted “A–Ö” is not that.
    `(?<![a-zÀ-ÿ])(${JIS_LEAD}|’)${HIGH_TRAIL}${JIS_LEAD}([@-~]|${HIGH_TRAIL})(?![’”])`,
    `(?<![a-zÀ-ÿ])(${JIS_LEAD}|’)[@-~]${JIS_LEAD}${HIGH_TRAIL}(?![’”])`,
  ].join('|'),
  'i',
)
