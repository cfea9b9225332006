"""Is this signal from a brain? Every method that reads whole recordings asks it here.

notes       what one hour of one channel shows
health      a subject's notes together, which show a lead that has died
electrodes  which of many channels are bad in the minutes around one seizure
listing     the rows of quality.csv, and their warnings
mains       which hum a subject has picked up
sizes       a channel's size, and quantiles that ignore what is missing
"""
