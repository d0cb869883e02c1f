"""Which 3,000 spaces can go at the least harm, and what does closing one car park do?"""

from common import load_city, save

from firedrake_traffic.studies import Spaces

city = load_city()
study = city.study()
save(city, study.plan(Spaces(-3000)), "removal")
save(city, study.close("Cathedral"), "closure")
