from twisted.application.service import ServiceMaker

dnsrelay = ServiceMaker(
    "dnsrelay", "dnsrelay.tap", "A DNS relay that blocks, answers and caches.", "dnsrelay"
)
