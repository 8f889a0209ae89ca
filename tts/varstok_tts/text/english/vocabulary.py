"""Lists that tell a word from an initialism, and both from a noise."""

from varstok_tts.text.english.rules import table, word_set

# Up to three capitals are spelled unless they are here.
SHORT_WORDS = word_set("""
    ah am an as at aw be by do eh ex go ha he hi if in is it me my no of oh on or ow ox so to uh um up us we ye yo
    ace act add age ago aha aid aim air ale all amy and ann ant any ape app apt arc are arm art ash ask ate awe axe bad
    bag ban bar bat bay bed bee beg ben bet bid big bin bit boa bob boo bow box boy bud bug bun bus but buy bye cab can
    cap car cat cod cop cow cry cub cue cup cut dad dam dan day den dew did die dig dim dip dog don dot dry due dug dye
    ear eat eel egg ego elf elk elm end era eve eye fan far fat fax fed fee few fig fin fit fix flu fly foe fog for fox
    fry fun fur gap gas gay gel gem get gig gin god got gum gun gut guy gym had ham has hat hay hen her hey hid him hip
    his hit hog hop hot how hub hug huh hum hut ice icy ill ink inn ion its ivy jam jar jaw jay jet jim job joe jog joy
    jug key kid kim kin kit lab lad lag lap law lay led lee leg leo let lid lie lip lit log los lot low mad man map mat
    max may men met mid mix mob mom mop mud mug mum nah nap net new nil nod nor not now nun nut oak oar oat odd off oil
    old one opt ore our out owe owl own pad pal pan pat paw pay pea peg pen per pet pie pig pin pit pod pop pot pro pub
    pup put rag ram ran rap rat raw ray red rib rid rig rim rip rob rod rom rot row rub rug rum run sad sam san sat saw
    say sea see set sew sex she shy sim sin sip sir sit six ski sky sly sob son sow soy spa spy sub sue sum sun tab tag
    tan tap tar tax tea ted ten the thy tie tin tip toe tom ton too top tow toy try tub tug two ugh urn use van vet via
    vow wag war was wax way web wed wet who why wig win wit woe won wow yay yen yep yes yet you yum zip zoo lan gif
""")
# Spelled in capitals among lower case, and read as words elsewhere.
ALSO_INITIALISMS = word_set("us it who")
# Spelled in any case, because no common word is written so.
INITIALISMS = word_set("""
    aaa aarp abc aclu adhd afl ai aka amd aol ap api asap ascap atm atv bmi cbo cctv ceo cfo cia cio cli cpa cpi cpu
    cto dea diy dna doj dui eod epa espn eu faa faq fbi fda fdic fyi gop gpa gpu hdmi hiv ibm icbm icc icu idk ieee
    imf imo ios iou ip ipa ipo iq irs isbn isp iucn lapd mba mit mri msnbc naacp nba ncaa nih nsa nyc nypd nyse nyu
    ocd oecd omg pga pov rna rsvp sos suv uae ucla ufo ui uk unhcr uri url usa usb usc usda usps ussr utc uv ux vip
    wto ymca ywca
""")
# Read as words, but no sign that the words around them are being shouted.
ACRONYMS = word_set("nasa nato unesco unicef opec fifa covid aids fema nasdaq osha darpa ascii json jpeg")
# Said in a way that their spelling does not show. A capital is a letter's name.
RESPELLED = table("""
    json jason, jsonl jason L, geojson geo jason, yaml yammel, toml tommel, gui gooey, scsi scuzzy, wysiwyg wizzywig
    nginx engine X, oauth oh auth, saas sass, paas pass, mpeg M peg, hvac H vac, oled oh led, qled Q led, awol A wall
    cspan C span, sata sayta, cuda kooda, ebitda ee bit dah, numpy num pie, scipy sigh pie, pypi pie P I
    ios I O S, macos mac O S, ipados I pad O S, mrna M R N A, nvme N V M E, pcie P C I E, iot I O T
    ddos D doss, sram S ram, vram V ram, nvidia en vidia, wlan W lan, vlan V lan, voip voyp
""")
# Said, not spelled, though they have no vowel.
NOT_SPELLED = word_set("st th mc ll")
# Each as normalisation leaves it, with its IPA.
NOISES = table("""
    hm həm, hmm həmm, hmph həmf, mm mm, mmm mmm, mhm əmhˈəm, sh ʃʃ, shh ʃʃʃ, psst psst, brr bɜːɹ, grr ɡɜːɹ, tsk tɪsk
    pff pff, pfft pfft, zzz zzz, sss sss, aww ɔː, eww juː, nth ɛnθ
    bzz bzz, bzzt bzzt, pssh pʃʃ, psh pʃ, hrm hɜːm, hmpf həmpf, mmph mmf, tch tʃ, ngh əŋ
""")
# The first consonants of a word, or its first vowel, tried up to five times.
STAMMER = r"(?<![\w'-])(?P<attempts>(?:(?P<start>[b-df-hj-np-tv-z]{1,3}|[aeiou])-(?=(?P=start))){1,5})(?P<word>[a-z']+)"
